import { expect, test } from 'vitest';
import { onChannel, Site } from '../support/site.mjs';
import { until } from '../support/util.mjs';

function shaped(yaml, settings = {}) {
  const site = new Site({ INCLUDE: '*', ORDER: 'name', ...settings });
  site.configure(yaml.replaceAll('QUEUE', site.queue));
  return site;
}

test('namePattern gives fields, which templates can use; a name that does not fit goes to failed', async () => {
  const site = shaped(`namePattern: "{partner}_{date}_*.csv"
exchange: QUEUE
routingKey: "in.{partner}.{ext}"
bindings: [{queue: QUEUE}]
headers: {partner: "{partner}", about: "{fields.date}: {size} bytes", size: "{size}", fixed: 7, none: "{replayOf}"}`);
  site.drop('a.c#me_2026_x_y.CSV', 'abc');
  site.drop('other.csv');
  expect((await site.run('--dry-run', '--messages')).stderr).toMatch(/^failed: other\.csv: .*namePattern/);
  const { code, json } = await site.run();
  expect([code, json.error, site.ls('failed')]).toEqual([
    3,
    expect.stringContaining('namePattern'),
    ['other.csv'],
  ]);
  const [{ fields, properties, content }] = await site.take();
  expect(JSON.parse(content).fields).toEqual({ partner: 'a.c#me', date: '2026' });
  expect(fields.routingKey).toBe('in.a_c_me.csv');
  expect(properties.headers).toEqual({ partner: 'a.c#me', about: '2026: 3 bytes', size: 3, fixed: 7 });
});

test('a body is any YAML value, in which a name stays text, and sweeper consume still works on it', async () => {
  const site = shaped(`body:
  name: "{fileName}"
  text: "{{{size}}} in {fileName}"
  typed: ["{size}", 1.50, "1", true, null, {}]
  "{id}": key`);
  const name = '","x":"{id}\\.txt';
  site.drop(name, 'abc');
  const [preview] = (await site.run('--dry-run', '--messages')).lines;
  await site.sweep();
  const message = await onChannel((channel) => channel.get(site.queue));
  const body = { name, text: `{3} in ${name}`, typed: [3, 1.5, '1', true, null, {}], '{id}': 'key' };
  expect([JSON.parse(message.content), preview]).toMatchObject([body, { routingKey: site.queue, body }]);
  expect(Object.keys(JSON.parse(message.content))).toEqual(Object.keys(body));
  expect(message.properties.messageId).toBe((await site.ask('trace', '*'))[0].id);
  expect(await site.sweeper('consume', '--drain', '--', 'cat', '{}')).toMatchObject({
    code: 0,
    stdout: 'abc',
  });
});

test('templates take cells, digit for digit, and a missing one makes a bad record', async () => {
  const site = shaped(`split: jsonl
badRecords: skip
exchange: QUEUE
routingKey: "r.{record.to.city}"
bindings: [{queue: QUEUE}]
headers: {n: "{record.n}"}
body: {all: "{record}", n: "{record.n}", at: "{index}/{count}"}`);
  site.drop(
    'a.jsonl',
    '{"n": 12345678901234567890, "to": {"city": "St. Gallen"}}\n{"n": 2}\n{"n": 3, "to": {"city": "*"}}\n',
  );
  const previews = (await site.run('--dry-run', '--messages')).lines;
  expect((await site.run()).json).toMatchObject({
    records: 2,
    rejected: 1,
    error: expect.stringMatching(/line 2: .*\{record\.to\.city\}/),
  });
  const messages = await site.take();
  expect(messages.map(({ fields, properties }) => [fields.routingKey, properties.headers.n])).toEqual([
    ['r.St_ Gallen', '12345678901234567890'],
    ['r._', 3],
  ]);
  expect(String(messages[0].content)).toBe(
    '{"all":{"n": 12345678901234567890, "to": {"city": "St. Gallen"}},"n":12345678901234567890,"at":"1/2"}',
  );
  expect(previews.map(({ body }) => body)).toEqual(messages.map(({ content }) => JSON.parse(content)));
});

test('a cell too long for a key or a header is a bad record', async () => {
  const site = shaped(
    'split: csv\nbadRecords: skip\nexchange: QUEUE\nroutingKey: "{record.k}"\nheaders: {h: "{record.h}"}\nbindings: [{queue: QUEUE}]',
  );
  site.drop('a.csv', `k,h\n${'k'.repeat(256)},1\n1,${'h'.repeat(70_000)}\n1,1\n`);
  expect((await site.run()).json).toMatchObject({ published: 1, records: 1, rejected: 2 });
  expect(await site.messages()).toMatchObject([{ index: 1, count: 1, line: 4 }]);
});

test('priority, ttl and queueArguments are as in RabbitMQ, and check warns of a ttl with no dead-letter queue', async () => {
  const site = shaped(`queueArguments: {x-max-priority: 5}
deadLetter: QUEUE.dead
routes:
  - {match: "urgent*", priority: 5}
  - {match: "brief*", ttl: 1ms}
  - {match: "*"}`);
  for (const name of ['brief', 'plain', 'urgent']) site.drop(name);
  await site.sweep('--max-files', 1);
  await until('the expiry', () =>
    onChannel(async (channel) => (await channel.checkQueue(`${site.queue}.dead`)).messageCount),
  );
  await site.sweep();
  expect(await site.sentNames()).toEqual(['urgent', 'plain']);
  const warnings = async (...flags) =>
    (await site.ask('check', ...flags)).checks.filter(
      ({ name, result }) => name === 'route' && result === 'warn',
    );
  expect([await warnings(), await warnings('--dead-letter', 'off')]).toMatchObject([
    [],
    [{ message: expect.stringContaining('ttl') }],
  ]);
});

test('a content message has its own headers beside the standard ones, and flags take JSON', async () => {
  const site = shaped('payload: content\nnamePattern: "{kind}-*"');
  site.drop('a-b', 'abc');
  await site.sweep('--headers', '{"kind": "{kind}"}');
  expect((await site.take())[0].properties.headers).toMatchObject({
    kind: 'a',
    size: 3,
    fields: { kind: 'a' },
  });
});

test.each([
  ['body:\n  a: "{id}"\n  b: "{sise}"', /sweeper\.yaml:3: body .*\{sise\}.*Did you mean \{size\}/s],
  ['headers:\n  a: "{record.x}"', /sweeper\.yaml:2: headers .*split/s],
  [
    'routes:\n  - match: "*"\n    exchange: x\n    routingKey: "{partner}"',
    /sweeper\.yaml:4: routingKey .*\{partner\}/,
  ],
  ['body:\n  size: {size}', /sweeper\.yaml:2: body .*in quotes/s],
  ['body: "a { b"', /sweeper\.yaml:1: body .*\{\{/s],
  ['headers: {a: [1]}', /sweeper\.yaml:1: headers must map/],
  ['headers: {CC: x}', /"CC"/],
  ['namePattern: "{a}_{a}"', /sweeper\.yaml:1: namePattern .*name of its own/s],
  ['split: csv\npayload: content', /split cannot go with payload: content/],
  ['exchange: x\nmaxQueueDepth: 5', /bindings/],
  ['rate: 5', /sweeper\.yaml:1: rate .*500\/s/s],
  ['delimiter: ab', /sweeper\.yaml:1: delimiter .*one character/s],
  ['encoding: klingon', /sweeper\.yaml:1: encoding .*windows-1252/s],
])('%j is a config error', async (yaml, error) => {
  const { code, stderr } = await shaped(yaml, { QUEUE: undefined }).run();
  expect([code, stderr]).toEqual([2, expect.stringMatching(error)]);
});
