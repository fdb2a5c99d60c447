// The worker on records, and on messages that a route has shaped.
import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Site } from '../support/site.mjs';
import { sha256 } from '../support/util.mjs';
import {
  deadHeaders,
  drained,
  linesOf,
  publishRecords,
  recordBodies,
  recordFields,
  swept,
  withRecords,
} from '../support/worker.mjs';

const RECORDS = [
  '{"n":12345678901234567890,"p":1.10,"record":-0.0}',
  '"a\\nä \\"record\\":"',
  '[1e400]',
  'null',
];

const sh = (script, ...args) => ['--concurrency', 1, '--', 'sh', '-c', script, 'sh', ...args];
const shaped = (body, fields, { headers, ...properties } = {}) => [
  body,
  { headers: { sweeper: JSON.stringify(fields), ...headers }, ...properties },
];

test('records are printed digit for digit, each on one line, and a repeat once', async () => {
  const site = await withRecords(RECORDS);
  const bodies = recordBodies(RECORDS);
  const fields = JSON.stringify(recordFields(5)).slice(1, -1);
  await publishRecords(site, [bodies[0], `{\r\n  "record": [\n    1.10\n  ],\n  ${fields}\n}\n`]);
  const { code, stdout } = await site.sweeper('consume', '--drain');
  expect([code, stdout]).toEqual([0, `${[...bodies, `{"record": [1.10],${fields}}`].join('\n')}\n`]);
});

test('a command gets the record on stdin and its place in variables, with no read', async () => {
  const site = await withRecords(RECORDS);
  const names = ['MESSAGE_ID', 'FILE_ID', 'FILE_NAME', 'RECORD_INDEX', 'RECORD_COUNT', 'RECORD_LINE'];
  const variables = names.map((name) => `$SWEEPER_${name}`).join(' ');
  const { json } = await drained(site, ...sh(`cat /dev/stdin >> log; echo ${variables} >> variables`));
  expect([json.done, linesOf(site)]).toEqual([4, RECORDS]);
  expect(linesOf(site, 'variables')[1]).toBe('r2 file orders.csv 2 4 3');
  expect(existsSync(site.path('read'))).toBe(false);
});

test('{} is a temporary file that holds the record, and a large one need not be read from stdin', async () => {
  const records = [RECORDS[0], JSON.stringify('x'.repeat(2 ** 20))];
  const site = await withRecords(records);
  const { json } = await drained(site, ...sh('cat "$1" >> log; echo "$1" >> paths', '{}'));
  expect([json.done, linesOf(site), linesOf(site, 'paths').map(existsSync)]).toEqual([
    2,
    records,
    [false, false],
  ]);
});

test('a failing record is named, retried and dead-lettered as it came', async () => {
  const site = await withRecords(RECORDS, { ATTEMPTS: '2' });
  const { json, stderr } = await drained(site, ...sh('! grep 1.10'));
  expect(json).toEqual({ done: 3, repeats: 0, retried: 1, dead: 1 });
  expect(stderr).toContain('Record 1 of orders.csv (line 2) failed on try 2');
  await site.sweeper('consume', '--requeue-dead');
  expect((await site.sweeper('consume', '--drain')).stdout).toBe(`${recordBodies(RECORDS)[0]}\n`);
});

test('a malformed record is dead-lettered at once, with the cause', async () => {
  const site = await withRecords([]);
  const [good] = recordBodies(['"é"']);
  await publishRecords(site, [
    good.slice(0, -1),
    Buffer.from(good, 'latin1'),
    JSON.stringify(recordFields(1)),
    JSON.stringify({ ...recordFields(1), index: '1', record: 1 }),
    [good, { headers: { sweeper: '{' } }],
    shaped('1}, {"id": "another"', recordFields(1)),
  ]);
  const { code, lines } = await site.sweeper('consume', '--drain');
  expect([code, lines]).toEqual([3, []]);
  expect((await deadHeaders(site)).map((headers) => headers['x-sweeper-error']).sort()).toEqual(
    [
      'body is not JSON',
      'body is not JSON',
      'body is not UTF-8',
      'index is missing or not valid',
      'record is missing',
      'sweeper header is not JSON',
    ].map((cause) => `it is malformed: its ${cause}`),
  );
});

test("a shaped record's body stands in as its record", async () => {
  const site = await withRecords([]);
  const messages = RECORDS.map((text, at) => shaped(text, recordFields(at + 1, 4)));
  await publishRecords(site, messages);
  expect((await site.sweeper('consume', '--drain')).stdout).toBe(`${recordBodies(RECORDS).join('\n')}\n`);
  await publishRecords(site, messages);
  await drained(site, '--state', 'other.db', ...sh('cat >> log'));
  expect(linesOf(site)).toEqual(RECORDS);
});

test.each(['classic', 'quorum'])(
  'a shaped file keeps its body, headers and priority through a retry, the dead queue and back (%s)',
  async (type) => {
    const source = await swept(['a.txt']);
    const [fields] = await source.messages();
    const site = new Site({
      READ: source.path('read'),
      ATTEMPTS: '2',
      RETRY_DELAY: '10ms',
      QUEUE_TYPE: type,
    });
    const body = '[["a.txt"], {"id": "not this", "n": 1.10}]';
    const properties = { type: 'sweeper.file', messageId: fields.id, priority: 7 };
    const headers = { task: 'import', 'x-tenant': 'acme' };
    const queueOptions = { arguments: { 'x-queue-type': type } };
    await publishRecords(site, [shaped(body, fields, { ...properties, headers })], queueOptions);

    const { json } = await drained(site, ...sh('cat "$1" >> log; echo >> log; exit 1', '{}'));
    expect([json.dead, linesOf(site)]).toEqual([1, ['content of a.txt', 'content of a.txt']]);
    await site.sweeper('consume', '--requeue-dead');
    const [back] = await site.take();
    expect([String(back.content), back.properties]).toMatchObject([
      body,
      { ...properties, headers: { ...headers, sweeper: JSON.stringify(fields) } },
    ]);
    await publishRecords(site, [[back.content, back.properties]], queueOptions);
    expect((await site.sweeper('consume', '--drain')).lines).toEqual([fields]);
  },
);

test("headers that nearly fill AMQP's table survive at the cost of stderr, and the standard one always", async () => {
  const site = await withRecords([], { ATTEMPTS: '2' });
  const padded = (index, bytes) => shaped('1', recordFields(index), { headers: { own: 'x'.repeat(bytes) } });
  await publishRecords(site, [padded(1, 64_000), padded(2, 65_350)]);
  const { json } = await drained(site, ...sh('seq 2000 >&2; exit 1'));
  expect(json).toMatchObject({ retried: 2, dead: 2 });
  const dead = (await deadHeaders(site)).map((headers) => [
    JSON.parse(headers.sweeper).id,
    headers.own?.length,
    headers['x-sweeper-error'],
  ]);
  expect(dead.sort()).toEqual([
    ['r1', 64_000, 'the command exited with 1'],
    ['r2', undefined, 'the command exited with 1'],
  ]);
});

test("a content message is printed with its fields, and without the route's own headers", async () => {
  const site = await withRecords([], { ATTEMPTS: '2' });
  const fields = { id: 'c', fileName: 'a.txt', size: 2, sha256: sha256('hi'), fields: { partner: 'acme' } };
  const headers = { ...fields, task: 'import', record: 'not one' };
  await publishRecords(site, [
    ['hi', { type: 'sweeper.file', contentType: 'application/octet-stream', headers }],
  ]);
  await drained(site, '--', 'false');
  const [dead] = await site.take(`${site.queue}.dead`);
  expect(dead.properties.headers).toMatchObject(headers);
  await publishRecords(site, [[dead.content, dead.properties]]);
  expect((await site.sweeper('consume', '--drain')).lines).toEqual([{ ...fields, content: 'aGk=' }]);
});
