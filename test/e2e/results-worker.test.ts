// Results, from the worker's side: what it answers, and when.
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import Ajv from 'ajv';
import { expect, test } from 'vitest';
import { asking, traceOf } from '../support/results.mjs';
import { onChannel } from '../support/site.mjs';
import { ROOT } from '../support/tools.mjs';
import { until } from '../support/util.mjs';
import { depthOf, drained, linesOf, logging, publishRecords, recordBodies } from '../support/worker.mjs';

const isAnswer = new Ajv({ allowUnionTypes: true }).compile(
  JSON.parse(readFileSync(join(ROOT, 'dist/result.schema.json'), 'utf8')),
);

/** A site whose queue holds these records, each asking for an answer. */
async function requests(records, properties = {}, replyOptions = {}) {
  const site = asking();
  mkdirSync(site.path('read'));
  if (replyOptions) await onChannel((channel) => channel.assertQueue(site.replies, replyOptions));
  const ask = (body, at) => [body, { replyTo: site.replies, correlationId: `c${at + 1}`, ...properties }];
  await publishRecords(site, recordBodies(records).map(ask));
  return site;
}

test('output is the first 64 KiB, cut between characters, and all of stdout still comes out', async () => {
  const site = await requests(['1']);
  const text = `ab${'€'.repeat(100_000)}\n`;
  site.drop('text', text);
  expect((await drained(site, '--', 'cat', 'unread/text')).stdout.startsWith(text)).toBe(true);
  const [{ content, properties }] = await site.take(site.replies);
  expect(properties).toMatchObject({ correlationId: 'c1', type: 'sweeper.result', deliveryMode: 2 });
  const output = `ab${'€'.repeat(21_844)}`;
  expect(JSON.parse(content)).toEqual({ id: 'r1', ok: true, exitCode: 0, output, error: null, attempts: 1 });
  expect(isAnswer(JSON.parse(content))).toBe(true);
});

test("a --pipe answer's result is the output, digit for digit, and only the last try is answered", async () => {
  const site = await requests(['1', '2', '3']);
  const script = `while read -r line; do case $line in
    *'"r1"'*) echo '{"id":"r1","ok":true,"result":{"n":12345678901234567890}}';;
    *'"r2"'*) echo '{"id":"r2","ok":true}';;
    *) echo '{"id":"r3","ok":false,"error":"no stock","result":[1]}';; esac; done`;
  await drained(site, '--attempts', '3', '--pipe', '--', 'sh', '-c', script);
  expect((await site.take(site.replies)).map(({ content }) => String(content)).sort()).toEqual([
    '{"id":"r1","ok":true,"exitCode":null,"output":{"n":12345678901234567890},"error":null,"attempts":1}',
    '{"id":"r2","ok":true,"exitCode":null,"output":null,"error":null,"attempts":1}',
    '{"id":"r3","ok":false,"exitCode":null,"output":[1],"error":"no stock","attempts":3}',
  ]);
});

test('a printed message and a malformed one are answered too', async () => {
  const site = await requests(['1']);
  await publishRecords(site, [['nonsense', { replyTo: site.replies, correlationId: 'x' }]]);
  await drained(site);
  expect((await site.messages(site.replies)).sort((a, b) => a.id.localeCompare(b.id))).toMatchObject([
    { id: 'r1', ok: true },
    { id: 'x', ok: false, error: expect.stringContaining('malformed') },
  ]);
});

test('a worker killed between finishing and answering loses no result, and runs nothing twice', async () => {
  const full = { arguments: { 'x-max-length': 0, 'x-overflow': 'reject-publish' } };
  const site = await requests(['1'], {}, full);
  const worker = site.start('consume', ...logging('echo first'));
  await until('the refusal', () => worker.stderr.includes('did not take'));
  await worker.stop('SIGKILL');
  await until('the message to come back', () => depthOf(site));
  await onChannel(async (channel) => {
    await channel.deleteQueue(site.replies);
    await channel.assertQueue(site.replies);
  });
  await publishRecords(site, [[recordBodies(['1'])[0], { replyTo: site.replies, correlationId: 'again' }]]);
  expect((await drained(site, ...logging('echo second'))).json).toMatchObject({ done: 0, repeats: 2 });
  expect((await site.messages(site.replies)).map(({ output }) => output)).toEqual(['first\n', 'first\n']);
  expect(linesOf(site)).toHaveLength(1);

  await drained(site, '--id-retention', '0');
  expect(site.sql('SELECT * FROM consumed_answers')).toEqual([]);
});

test("a reply queue that has gone holds nothing up, and a sweeper's is created again", async () => {
  const stranger = await requests(['1', '2'], {}, null);
  const { code, json, stderr } = await drained(stranger, '--', 'true');
  expect([code, json.done, stderr.match(/Answers are dropped/g).length]).toEqual([0, 2, 1]);

  const site = asking();
  site.dropMany(5);
  await site.sweep();
  await onChannel((channel) => channel.deleteQueue(site.replies));
  await drained(site, '--', 'echo', 'done');
  await site.sweep();
  expect(await site.ask('results')).toEqual([]);
  expect((await traceOf(site, 'f000000.txt')).result.output).toBe('done\n');
});
