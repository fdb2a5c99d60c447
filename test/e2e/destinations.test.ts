import { randomBytes } from 'node:crypto';
import { truncateSync } from 'node:fs';
import { expect, test } from 'vitest';
import { QUORUM } from '../support/rabbit.mjs';
import { measuringMemory, onChannel, Site } from '../support/site.mjs';
import { sha256, until } from '../support/util.mjs';

test.each([
  ['topic', 'file.{ext}.{dir}.{stem}', 'file.csv.#', ['a.b.CSV', 'in/x/c.csv']],
  ['direct', '{ext}', 'txt', ['d.txt']],
  ['fanout', 'any', 'other', ['a.b.CSV', 'd.txt', 'in/x/c.csv']],
])('a %s exchange, with bindings and a key template', async (type, routingKey, key, expected) => {
  const site = new Site({ INCLUDE: '*', RECURSIVE: 'true', ORDER: 'name' });
  const { queue } = site;
  const rest = type === 'topic' ? '#' : 'csv';
  site.configure(`exchange: ${queue}\nexchangeType: ${type}\nroutingKey: "${routingKey}"
bindings:\n  - {queue: ${queue}, key: "${key}"}\n  - {queue: ${queue}.rest, key: "${rest}"}`);
  for (const name of ['a.b.CSV', 'in/x/c.csv', 'd.txt']) site.drop(name);
  await site.sweep();
  expect(await site.sentNames()).toEqual(expected);
  if (type !== 'topic') return;
  const keys = (await site.take(`${queue}.rest`)).map((message) => message.fields.routingKey);
  expect(keys).toEqual(['file.csv..a_b', 'file.txt..d', 'file.csv.in.x.c']);
});

test('routes: the first match wins, with its own payload, and the rest is unknown', async () => {
  const site = new Site();
  site.configure(`routes:
  - {match: "urgent-*", queue: ${site.queue}.urgent, payload: content}
  - {match: ["*.csv", "*.xml"]}`);
  for (const name of ['urgent-a.csv', 'b.csv', 'c.txt']) site.drop(name);
  await site.sweep();
  expect((await site.take(`${site.queue}.urgent`)).map(({ content }) => String(content))).toEqual([
    'content of urgent-a.csv',
  ]);
  expect([await site.sentNames(), site.ls('unknown')]).toEqual([['b.csv'], ['c.txt']]);
});

test.each(['quorum', 'stream', 'classic'])('queueType %s', async (type) => {
  const site = new Site({ QUEUE_TYPE: type });
  site.drop('a.txt');
  await site.sweep();
  await onChannel(async (channel) => {
    // This fails unless the queue is of that type.
    await channel.assertQueue(site.queue, { arguments: { 'x-queue-type': type } });
    await channel.prefetch(1);
    const args = type === 'stream' ? { 'x-stream-offset': 'first' } : {};
    const message = await new Promise((resolve) => channel.consume(site.queue, resolve, { arguments: args }));
    expect(JSON.parse(message.content).fileName).toBe('a.txt');
  });
});

test('a queue that exists is used as it is', async () => {
  const site = new Site({ QUEUE_TYPE: 'classic', DEAD_LETTER: 'test.unused' });
  await onChannel((channel) => channel.assertQueue(site.queue, QUORUM));
  site.drop('a.txt');
  expect(await site.sweep()).toMatchObject({ published: 1 });
});

test('deadLetter is declared and wired', async () => {
  const site = new Site();
  site.drop('a.txt');
  await site.sweep('--dead-letter', `${site.queue}.dlq`);
  await onChannel(async (channel) => {
    channel.reject(await channel.get(site.queue), false);
    await until('the dead letter', async () => (await channel.checkQueue(`${site.queue}.dlq`)).messageCount);
  });
  expect(await site.sentNames(`${site.queue}.dlq`)).toEqual(['a.txt']);
});

const bound = async (channel, name) => {
  await channel.assertExchange(name, 'topic');
  await channel.assertQueue(name);
  await channel.bindQueue(name, name, '#');
};

test.each([
  ['an unroutable message', (name) => `exchange: ${name}`, () => {}, bound, /no queue takes/],
  ['a missing exchange', (name) => `exchange: ${name}, declare: false`, () => {}, bound, /NOT_FOUND/],
  ['a missing queue', (name) => `queue: ${name}, declare: false`, () => {}, bound, /NOT_FOUND/],
  [
    'a nack from a full queue',
    (name) => `queue: ${name}`,
    (channel, name) => channel.assertQueue(name, { maxLength: 0, overflow: 'reject-publish' }),
    (channel, name) => channel.deleteQueue(name),
    /nacked/,
  ],
])(
  '%s pauses its route alone, and the run after the fix delivers all',
  async (_name, route, arrange, fix, reason) => {
    const site = new Site({ WINDOW: '16' });
    const name = `${site.queue}.bad`;
    site.configure(`routes:\n  - {match: "bad*", ${route(name)}}\n  - {match: "*.txt"}`);
    await onChannel((channel) => arrange(channel, name));
    const names = [...site.dropMany(100, 'bad'), ...site.dropMany(100, 'good')];

    const pending = [];
    for (const published of [100, 0, 0]) {
      const { code, json } = await site.run();
      expect([code, json]).toMatchObject([3, { outcome: 'partial', published, failed: 0 }]);
      expect(json.error).toMatch(reason);
      expect(json.error).toContain(name);
      pending.push(json.pending);
    }
    expect(pending[0]).toBeLessThanOrEqual(16);
    expect(pending).toEqual(Array(3).fill(100 - site.ls('unread').length));

    await onChannel((channel) => fix(channel, name));
    expect(await site.sweep()).toMatchObject({ published: 100, recovered: pending[0] });
    site.expectDelivered(names, [...(await site.messages()), ...(await site.messages(name))]);
  },
);

test('an exchange deleted mid-run is a refusal', async () => {
  const site = new Site({ WINDOW: '8' });
  await onChannel((channel) => bound(channel, site.queue));
  site.dropMany(2000);
  const run = site.startRun('--exchange', site.queue, site.shim({ DELAY_US: 1000 }));
  await until('progress', () => site.ls('read').length);
  await onChannel((channel) => channel.deleteExchange(site.queue));
  await run.done;
  expect([run.code, run.json.failed]).toEqual([3, 0]);
  expect((await site.messages()).length).toBeGreaterThanOrEqual(run.json.published);
});

test('payload content is byte-exact, with the fields as headers', async () => {
  const site = new Site({ PAYLOAD: 'content', ORDER: 'name' });
  const files = { 'empty.txt': Buffer.alloc(0), 'é.txt': randomBytes(5_000_001) };
  for (const [name, bytes] of Object.entries(files)) site.drop(name, bytes);
  await site.sweep();
  const messages = await site.take();
  expect(messages.map(({ content }) => sha256(content))).toEqual(Object.values(files).map(sha256));
  expect(messages[1].properties.headers).toMatchObject({
    id: messages[1].properties.messageId,
    fileName: 'é.txt',
    size: 5_000_001,
    sha256: sha256(files['é.txt']),
    runId: 1,
  });
});

test('memory is bounded however many large files wait', async () => {
  const site = new Site({ PAYLOAD: 'content' });
  for (const name of site.dropMany(60)) truncateSync(site.path('unread', name), 10 * 2 ** 20);
  await onChannel((channel) => channel.assertQueue(site.queue, { maxLength: 1 }));
  const [options, peak] = measuringMemory();
  expect(await site.sweep(options)).toMatchObject({ published: 60 });
  expect(peak()).toBeLessThan(400);
});

test("a file over maxPayload, or over the broker's limit, fails alone and repeats no other", async () => {
  const site = new Site({ PAYLOAD: 'content', ORDER: 'name' });
  const small = [...site.dropMany(200, 'a'), ...site.dropMany(200, 'c')];
  truncateSync(site.drop('b-broker.txt'), 13 * 2 ** 20);
  truncateSync(site.drop('b-broker-too.txt'), 14 * 2 ** 20);
  truncateSync(site.drop('b-ours.txt'), 17 * 2 ** 20);
  const { code, json } = await site.run();
  expect([code, json]).toMatchObject([3, { published: 400, failed: 3, pending: 0 }]);
  expect(site.ls('failed')).toEqual(['b-broker-too.txt', 'b-broker.txt', 'b-ours.txt']);
  expect((await site.take()).map((message) => message.properties.headers.fileName).sort()).toEqual(small);
  const reasons = Object.fromEntries(
    (await site.ask('trace', 'b-*')).map((file) => [file.originalName, file.reason]),
  );
  expect(reasons).toMatchObject({
    'b-broker.txt': expect.stringContaining("broker's limit"),
    'b-ours.txt': expect.stringContaining('maxPayload'),
  });
});

test('a name too long for its routing key fails alone', async () => {
  const site = new Site();
  await onChannel((channel) => bound(channel, site.queue));
  site.drop(`${'x'.repeat(251)}.txt`);
  site.drop('a.txt');
  const { json } = await site.run('--exchange', site.queue, '--routing-key', 'files.{stem}');
  expect(json).toMatchObject({ published: 1, failed: 1, error: expect.stringContaining('255 bytes') });
});
