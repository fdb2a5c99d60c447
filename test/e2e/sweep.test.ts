import {
  existsSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  truncateSync,
  unlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import Ajv from 'ajv';
import { expect, test } from 'vitest';
import {
  background,
  isFrozen,
  measuringMemory,
  onChannel,
  proxied,
  Site,
  scratch,
} from '../support/site.mjs';
import { ROOT } from '../support/tools.mjs';
import { sha256, until } from '../support/util.mjs';

test('sends *.txt to read with one message each, and the rest to unknown', async () => {
  const site = new Site();
  const modifiedAt = statSync(site.drop('report.txt', 'hello')).mtime.toISOString();
  site.drop('photo.jpg');

  const record = await site.sweep();

  expect(record).toMatchObject({
    runId: 1,
    outcome: 'success',
    snapshot: 2,
    published: 1,
    unknown: 1,
    failed: 0,
    waiting: 0,
    pending: 0,
    recovered: 0,
  });
  expect([site.ls('unread'), site.ls('read'), site.ls('unknown')]).toEqual([
    [],
    ['report.txt'],
    ['photo.jpg'],
  ]);
  const [message, ...more] = await site.take();
  const body = JSON.parse(message.content);
  expect(more).toEqual([]);
  expect(body).toEqual({
    id: message.properties.messageId,
    fileName: 'report.txt',
    originalName: 'report.txt',
    path: site.path('read', 'report.txt'),
    size: 5,
    sha256: sha256('hello'),
    modifiedAt,
    runId: 1,
  });
  expect(message.properties).toMatchObject({
    contentType: 'application/json',
    type: 'sweeper.file',
    appId: 'sweeper',
    deliveryMode: 2,
    timestamp: expect.any(Number),
  });
  const isValid = new Ajv().compile(JSON.parse(readFileSync(join(ROOT, 'dist/message.schema.json'), 'utf8')));
  expect([isValid(body), isValid({ ...body, sha256: 'x' })]).toEqual([true, false]);
  expect(await site.ask('history')).toEqual([record]);
  // A consumer's plain durable declare agrees with the queue.
  await onChannel((channel) => channel.assertQueue(site.queue, { durable: true }));
});

test('a large run sends each file once, in order', async () => {
  const site = new Site();
  const names = site.dropMany(10_000);
  expect(await site.sweep('--order', 'name')).toMatchObject({ published: 10_000, pending: 0 });
  const messages = await site.messages();
  expect(messages.map((message) => message.fileName)).toEqual(names);
  site.expectDelivered(names, messages);
});

test('a consumer that checks and deletes each file at once never finds it missing', async () => {
  const site = new Site();
  site.dropMany(3000);
  const verdicts = [];
  await onChannel(async (channel) => {
    await channel.assertQueue(site.queue);
    const check = ({ content }) => {
      const { path, sha256: hash } = JSON.parse(content);
      verdicts.push(existsSync(path) && sha256(readFileSync(path)) === hash);
      rmSync(path, { force: true });
    };
    await channel.consume(site.queue, check, { noAck: true });
    expect(await site.sweep('--window', 64)).toMatchObject({ published: 3000 });
    await until('all messages', () => verdicts.length === 3000);
  });
  expect(new Set(verdicts)).toEqual(new Set([true]));
});

test('an idle run opens no connection', async () => {
  const proxy = await proxied();
  const site = new Site({ BROKER: proxy.url });
  expect(await site.sweep()).toMatchObject({ outcome: 'success', snapshot: 0 });
  site.drop('fresh.txt');
  expect(await site.sweep('--settle', '1h')).toMatchObject({ snapshot: 1, waiting: 1 });
  expect(proxy.connections).toBe(0);
});

test('a file dropped mid-run waits, and one that vanishes is no error', async () => {
  const site = new Site();
  site.dropMany(2);
  const run = site.startRun('--concurrency', 1, site.shim({ STOP_AT: 'rename' }));
  await until('the run to stop', () => isFrozen(run));
  site.drop('late.txt');
  unlinkSync(site.path('unread', 'f000001.txt'));
  await run.stop('SIGCONT');
  expect(run.json).toMatchObject({ outcome: 'success', snapshot: 2, published: 1, failed: 0, waiting: 0 });
  expect(site.ls('unread')).toEqual(['late.txt']);
});

test('a name dropped again keeps both copies and gets two messages', async () => {
  const site = new Site();
  for (const content of ['one', 'two']) {
    site.drop('a.txt', content);
    site.drop('a.jpg', content);
    await site.sweep();
  }
  const [first, second] = await site.messages();
  expect(second).toMatchObject({ originalName: 'a.txt', fileName: expect.stringMatching(/^a-\w+\.txt$/) });
  expect(second.id).not.toBe(first.id);
  expect([site.text('read', first.fileName), site.text('read', second.fileName)]).toEqual(['one', 'two']);
  expect(
    site
      .ls('unknown')
      .map((name) => site.text('unknown', name))
      .sort(),
  ).toEqual(['one', 'two']);
});

test('a file that takes the target after it was chosen is not overwritten', async () => {
  const site = new Site();
  const names = site.dropMany(2);
  const run = site.startRun('--concurrency', 1, '--order', 'name', site.shim({ STOP_AT: 'rename' }));
  await until('the run to stop', () => isFrozen(run));
  writeFileSync(site.path('read', names[1]), 'a stranger');
  await run.stop('SIGCONT');
  expect(site.text('read', names[1])).toBe('a stranger');
  expect(site.text('read', (await site.messages())[1].fileName)).toBe(`content of ${names[1]}`);
});

test('a producer that keeps renaming onto one name never gets a wrong hash', async () => {
  const site = new Site();
  const produce = `const fs = require('fs');
    for (let n = 0; ; n++) { fs.writeFileSync('unread/.next', ('version ' + n).repeat(100)); fs.renameSync('unread/.next', 'unread/hot.txt');
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1); }`;
  const producer = background([process.execPath, '-e', produce], { cwd: site.dir });
  await until('the producer', () => existsSync(site.path('unread', 'hot.txt')));
  for (let run = 0; run < 8; run++) await site.sweep();
  await producer.stop();
  const messages = await site.messages();
  expect(messages.length).toBeGreaterThanOrEqual(6);
  expect(messages.map((message) => message.fileName).sort()).toEqual(site.ls('read'));
  for (const message of messages) expect(sha256(site.text('read', message.fileName))).toBe(message.sha256);
});

test('a file swapped just before its claim is sent as what it has become', async () => {
  const site = new Site();
  site.drop('a.txt', 'old');
  const run = site.startRun(site.shim({ STOP_AT: 'rename' }));
  await until('the run to stop', () => isFrozen(run));
  renameSync(site.drop('.next', 'the new one'), site.path('unread', 'a.txt'));
  await run.stop('SIGCONT');
  expect(await site.messages()).toMatchObject([{ size: 11, sha256: sha256('the new one') }]);
});

test.each([1, 3])('concurrency %i bounds the file calls under way', async (concurrency) => {
  const site = new Site();
  site.dropMany(90);
  const peak = join(scratch(), 'peak');
  await site.sweep('--concurrency', concurrency, site.shim({ DELAY_US: 2000, PEAK: peak }));
  expect(Number(readFileSync(peak, 'utf8'))).toBe(concurrency);
});

test('window bounds what is claimed and not confirmed', async () => {
  const proxy = await proxied();
  const site = new Site({ BROKER: proxy.url });
  site.dropMany(500);
  proxy.after(3000, () => {
    proxy.mode = 'silent';
  });
  const { json } = await site.run('--window', 24, '--broker-timeout', '1s');
  expect(json).toMatchObject({
    outcome: 'failed',
    pending: expect.toSatisfy((pending) => pending > 12 && pending <= 24),
  });
  expect(site.ls('read').length).toBe(json.published + json.pending);
});

test('a big file is hashed as a stream', async () => {
  const site = new Site();
  truncateSync(site.drop('big.txt', ''), 2 ** 29);
  const [options, peak] = measuringMemory();
  await site.sweep(options);
  const zeros = '9acca8e8c22201155389f65abbf6bc9723edc7384ead80503839f49dcc56d767';
  expect(await site.messages()).toMatchObject([{ size: 2 ** 29, sha256: zeros }]);
  expect(peak()).toBeLessThan(200);
});
