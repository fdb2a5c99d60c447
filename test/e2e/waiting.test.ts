// Whatever lies in unread and is not taken has a reason that the operator can ask for.
import { chmodSync, closeSync, mkdirSync, openSync, symlinkSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { onChannel, proxied, Site } from '../support/site.mjs';
import { sleep } from '../support/util.mjs';

const countsOf = async (site, ...flags) =>
  Object.fromEntries((await site.ask('status', ...flags)).notTaken.map(({ cause, count }) => [cause, count]));

test('trace and the dry run give each entry its reason and a fix, status counts them, and cron stays silent', async () => {
  const site = new Site({ DONE_MARKER: '{name}.done', MIN_SIZE: '1', IGNORE: '*.lock,cache/' });
  const expected = {
    'a.txt': ['wait', 'no a.txt.done yet'],
    'empty.txt': ['wait', 'minSize'],
    'open.txt': ['wait', 'open for writing'],
    'stray.txt.done': ['wait', 'marker with no file'],
    'batch/': ['wait', 'recursive is off'],
    'b.txt.part': ['ignore', '*.part'],
    'c.txt.part': ['ignore', '*.part'],
    'Thumbs.db': ['ignore', 'system'],
    'x.lock': ['ignore', '"*.lock" in ignore'],
    'cache/': ['ignore', '"cache/" in ignore'],
  };
  for (const name of Object.keys(expected)) site.drop(name.replace(/\/$/, '/inside.txt'));
  for (const name of ['empty.txt', 'empty.txt.done', 'open.txt.done']) site.drop(name, '');
  mkdirSync(site.path('unread', 'nothing in it'));
  const writer = openSync(site.path('unread', 'open.txt'), 'a');

  const entries = await site.sweep('--dry-run');
  expect(entries).toHaveLength(Object.keys(expected).length);
  for (const [name, [fate, text]] of Object.entries(expected)) {
    const [reason, hint] = [expect.stringContaining(text), expect.stringMatching(/\w/)];
    expect(entries).toContainEqual({ name, fate, detail: reason, hint });
    const state = fate === 'wait' ? 'waiting' : 'ignored';
    expect(await site.ask('trace', name.replace(/\/$/, ''))).toMatchObject([{ state, reason, hint }]);
  }
  expect(await countsOf(site)).toEqual({
    ...{ noMarker: 1, tooSmall: 1, beingWritten: 1, strayMarker: 1, subfolder: 1 },
    ...{ temporary: 2, housekeeping: 1, ignored: 2 },
  });
  expect(await site.ask('metrics')).toMatchObject({ 'sweeper_not_taken_entries{cause="temporary"}': 2 });
  expect(await site.sweeper('run', '--once', '--log-level', 'warn')).toMatchObject({ code: 0, stderr: '' });
  closeSync(writer);
});

test('a dropped folder is named by status, check, trace and the dry run, which suggest recursive', async () => {
  const site = new Site();
  site.settings.READ = site.path('unread', 'read');
  site.drop('batch/deep/a.txt');
  site.drop('read/old.txt');
  const commands = [
    ['status'],
    ['check'],
    ['trace', 'batch'],
    ['trace', 'a.txt'],
    ['trace', '*.txt'],
    ['run', '--dry-run'],
  ];
  for (const command of commands) {
    const { code, stdout } = await site.sweeper(...command);
    expect([code, stdout.replace(/\s+/g, ' ')], command.join(' ')).toEqual([
      0,
      expect.stringMatching(/batch\/.*Set recursive/),
    ]);
  }
  expect(await countsOf(site)).toEqual({ subfolder: 1 });
});

test('with keep, what stays for good says so', async () => {
  const site = new Site({ KEEP: 'true' });
  site.drop('a.txt');
  symlinkSync('a.txt', site.path('unread', 'link.txt'));
  await site.sweep();
  expect(await countsOf(site)).toEqual({ kept: 2 });
  expect(await site.ask('trace', 'a.txt')).toMatchObject([{ state: 'published' }]);
  expect(await site.ask('trace', 'link.txt')).toMatchObject([
    { reason: expect.stringContaining('not a regular file') },
  ]);
});

test('an upload under way is no reason to connect', async () => {
  const proxy = await proxied();
  const site = new Site({ BROKER: proxy.url });
  const writer = openSync(site.drop('a.txt'), 'a');
  expect([await site.sweep(), proxy.connections]).toMatchObject([{ waiting: 1 }, 0]);
  closeSync(writer);
});

test("with the file server's clock an hour ahead, a file is sent once it has been seen unchanged for settle", async () => {
  const site = new Site({ SETTLE: '8s', DONE_MARKER: '{stem}.ok' });
  for (const name of ['a.txt', 'a.ok', 'b.txt', 'b.ok']) site.drop(name);
  const ahead = () => site.shim({ AHEAD_S: 3600 });
  expect(await site.sweep(ahead())).toMatchObject({ waiting: 2 });
  await sleep(8000);
  site.drop('b.txt', 'changed');
  expect(await site.sweep(ahead())).toMatchObject({ published: 1, waiting: 1 });
  expect(await site.sentNames()).toEqual(['a.txt']);
  await site.sweep('--settle', '1ms', ahead());
  await site.sweep();
  expect([site.ls('unread'), site.sql('SELECT * FROM first_seen')]).toEqual([[], []]);
});

test.each([
  ['{name}.done', ['A.TXT'], ['A.TXT.DONE'], []],
  ['{stem}.ok', ['Ü.txt', 'ü.xml'], ['u\u0308.OK'], []],
  ['{name}.done', ['A.TXT', 'a.txt'], ['a.txt.done'], ['A.TXT']],
])('with doneMarker %s, the files %j and the markers %j leave %j', async (template, files, markers, left) => {
  const site = new Site({ DONE_MARKER: template, INCLUDE: '*' });
  for (const name of [...files, ...markers]) site.drop(name);
  expect(await site.sweep()).toMatchObject({ published: files.length - left.length });
  expect(site.ls('unread')).toEqual(left);
});

test('a marker that came before its file was finished gets a warning', async () => {
  const site = new Site({ DONE_MARKER: '{name}.done' });
  for (const name of ['early.txt.done', 'good.txt']) site.drop(name);
  await sleep(1100);
  for (const name of ['early.txt', 'good.txt.done']) site.drop(name);
  const { logs } = await site.run('--log-level', 'warn');
  expect(logs).toMatchObject([
    { level: 'warn', msg: expect.stringMatching(/^early\.txt .* after its marker/) },
  ]);
});

test('a marker that cannot be removed gets a warning', async () => {
  const site = new Site({ DONE_MARKER: '{name}.done' });
  for (const name of ['a.txt', 'a.txt.done']) site.drop(name);
  const { json, logs } = await site.run(site.shim({ EIO_AT: 'unlink', ERRNO: 1 }));
  expect([json.published, logs[0]]).toMatchObject([
    1,
    { level: 'warn', msg: expect.stringContaining('Cannot remove the marker a.txt.done') },
  ]);
});

test('a subfolder that may not be written is named with its owner and mode, before and by the run', async () => {
  const site = new Site({ RECURSIVE: 'true' });
  site.dropPrivileges();
  const folder = dirname(site.drop('up/a.txt'));
  chmodSync(folder, 0o555);
  const named = expect.stringMatching(
    new RegExp(`${folder} may not be written.*user ${process.getuid()}.*mode 555`),
  );
  expect(await site.sweep('--dry-run')).toMatchObject([{ fate: 'failed', detail: named }]);
  expect((await site.ask('check')).checks).toContainEqual(
    expect.objectContaining({ result: 'warn', message: named }),
  );
  expect((await site.run()).json.error).toEqual(named);
  chmodSync(folder, 0o755);
});

async function templated(routingKey, key) {
  const site = new Site({ INCLUDE: '*', WINDOW: '32', ORDER: 'name', ROUTING_KEY: routingKey });
  site.settings.EXCHANGE = site.queue;
  site.configure(`bindings: [{queue: ${site.queue}, key: "${key}"}]`);
  return site;
}

test('a key with no binding holds up only its own files, which say why', async () => {
  const site = await templated('{ext}', 'txt');
  const bad = Array.from({ length: 100 }, (_, index) => `a${index}.xml`);
  for (const name of bad) site.drop(name);
  const good = [];
  for (const prefix of ['b', 'c']) {
    good.push(...site.dropMany(100, prefix));
    const { code, json } = await site.run();
    expect([code, json]).toMatchObject([
      3,
      { published: 100, pending: 2, error: expect.stringContaining('"xml"') },
    ]);
  }
  expect(await countsOf(site)).toEqual({ refused: 98 });
  expect(await site.ask('trace', 'a99.xml')).toMatchObject([
    { state: 'waiting', reason: expect.stringContaining('"xml"') },
  ]);

  await onChannel((channel) => channel.bindQueue(site.queue, site.queue, 'xml'));
  expect(await site.sweep()).toMatchObject({ published: 100, recovered: 2 });
  site.expectDelivered([...bad, ...good], await site.messages());
});

test('with a key for each file, those that are unbound stay pending up to the window and no further', async () => {
  const site = await templated('{ext}.{stem}', 'txt.*');
  const drop = (count, prefix) =>
    Array.from({ length: count }, (_, index) => site.drop(`${prefix}${index}.xml`));
  drop(20, 'a');
  site.dropMany(200, 'b');
  expect((await site.run()).json).toMatchObject({ published: 200, pending: 20 });
  drop(200, 'c');
  for (let run = 0; run < 2; run++) {
    const { json, stderr } = await site.run();
    expect([json.pending, stderr]).toEqual([32, expect.stringContaining('no further keys')]);
  }
});
