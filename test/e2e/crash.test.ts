import { execFileSync } from 'node:child_process';
import {
  appendFileSync,
  chmodSync,
  closeSync,
  existsSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { isFrozen, otherFileSystem, proxied, Site } from '../support/site.mjs';
import { seeded, sha256, sleep, until } from '../support/util.mjs';

const countIn = (site, folder) => site.ls(folder).length;

test('kill -9 at seeded moments until the folder drains', async () => {
  const site = new Site({ WINDOW: '64' });
  const names = site.dropMany(2500);
  const random = seeded(7);
  let kills = 0;
  // A busy machine gets less done between kills, so their number is bounded.
  for (let done = false; !done && kills < 15; ) {
    const before = countIn(site, 'read');
    const run = site.startRun();
    await until('progress', () => !run.alive || countIn(site, 'read') > before, 30_000, 2);
    await sleep(random.below(60));
    await run.stop('SIGKILL');
    done = run.code === 0;
    kills += Number(!done);
  }
  await site.sweep();
  const messages = await site.messages();
  site.expectDelivered(names, messages);
  expect(kills).toBeGreaterThan(2);
  expect(messages.length - names.length).toBeLessThanOrEqual(kills * 64);
});

/** Kills a run before its first file operation, then before its second, and so on to the last. */
async function atEveryCrashPoint(arrange, verify) {
  for (let point = 1; ; point++) {
    const site = arrange();
    site.settings.BROKER = 'stdout';
    const killed = await site.run(site.shim({ KILL_AT: point }));
    if (killed.signal !== 'SIGKILL') return expect(point).toBeGreaterThan(5);
    const between = await verify.afterKill?.(site);
    const next = await site.run();
    expect(next.json.pending, `crash point ${point}: ${next.stderr}`).toBe(0);
    await verify.afterRecovery(
      site,
      [...killed.lines, ...next.lines].filter((line) => line.sha256),
      between,
    );
  }
}

test.each([
  ['by rename', () => ({})],
  ['across file systems', () => ({ READ: otherFileSystem(), UNKNOWN: otherFileSystem() })],
])('every crash point of a move %s loses nothing and leaves nothing behind', async (_name, settings) => {
  const arrange = () => {
    const site = new Site({ ...settings(), DONE_MARKER: '{stem}.ok' });
    for (const name of ['a.txt', 'a.jpg', 'a.ok']) site.drop(name);
    return site;
  };
  await atEveryCrashPoint(arrange, {
    afterKill(site) {
      const contents = ['unread', 'read', 'unknown'].flatMap((folder) =>
        site.ls(folder).map((name) => site.text(folder, name)),
      );
      expect(contents).toEqual(expect.arrayContaining(['content of a.txt', 'content of a.jpg']));
    },
    afterRecovery(site, messages) {
      site.expectDelivered(['a.txt'], messages);
      expect(site.ls('unknown')).toEqual(['a.jpg']);
    },
  });
});

test('a new drop under the same name survives every crash point of a copy', async () => {
  const arrange = () => {
    const site = new Site({ READ: otherFileSystem() });
    site.drop('a.txt', 'first');
    return site;
  };
  await atEveryCrashPoint(arrange, {
    afterKill: (site) => !site.ls('unread').includes('a.txt') && site.drop('a.txt', 'other'),
    afterRecovery(site, messages, droppedAgain) {
      const expected = droppedAgain ? ['first', 'other'] : ['first'];
      expect(
        site
          .ls('read')
          .map((name) => site.text('read', name))
          .sort(),
      ).toEqual(expected);
      expect(messages.map((message) => message.sha256).sort()).toEqual(expected.map(sha256).sort());
      expect(site.ls('unread')).toEqual([]);
    },
  });
});

test('every crash point with keep sends the file once', async () => {
  const arrange = () => {
    const site = new Site({ KEEP: 'true' });
    site.drop('a.txt');
    return site;
  };
  await atEveryCrashPoint(arrange, {
    afterRecovery: (site, messages) =>
      expect([site.ls('unread'), site.ls('read'), messages.length]).toEqual([['a.txt'], ['a.txt'], 1]),
  });
});

test.each([
  [
    'replaced',
    (site) => renameSync(site.drop('.next', 'second'), site.path('unread', 'a.txt')),
    ['first', 'second'],
  ],
  ['rewritten in place', (site) => writeFileSync(site.path('unread', 'a.txt'), 'second'), ['second']],
])('a source %s just as its copy is done is not deleted', async (_name, interfere, expected) => {
  const site = new Site({ READ: otherFileSystem() });
  site.drop('a.txt', 'first');
  const run = site.startRun(site.shim({ STOP_AT: 'link' }));
  await until('the run to stop', () => isFrozen(run));
  interfere(site);
  await run.stop('SIGCONT');
  await site.sweep();
  expect((await site.messages()).map((message) => readFileSync(message.path, 'utf8'))).toEqual(expected);
  expect([countIn(site, 'unread'), countIn(site, 'read')]).toEqual([0, expected.length]);
});

/** Leaves a.txt pending, though the broker has its message. */
async function unconfirmed() {
  const proxy = await proxied();
  const site = new Site();
  site.drop('a.txt', 'x'.repeat(5000));
  proxy.after(4000, () => {
    proxy.mode = 'mute';
  });
  const { json } = await site.run('--broker', proxy.url, '--broker-timeout', '1s', '--payload', 'content');
  expect(json).toMatchObject({ outcome: 'failed', pending: 1 });
  return [site, (await site.take())[0].properties.messageId];
}

test('what is pending goes first, under its id', async () => {
  const [site, id] = await unconfirmed();
  site.drop('a.txt', 'new');
  expect(await site.sweep()).toMatchObject({ published: 2, recovered: 1, pending: 0 });
  expect(await site.messages()).toMatchObject([
    { id, fileName: 'a.txt', runId: 1 },
    { sha256: sha256('new'), runId: 2 },
  ]);
});

test('a pending file that a consumer has taken is not announced again', async () => {
  const [site, id] = await unconfirmed();
  rmSync(site.path('read', 'a.txt'));
  expect(await site.sweep()).toMatchObject({ published: 0, pending: 0 });
  expect(await site.ask('trace', id)).toMatchObject([{ state: 'gone' }]);
});

test('pending files are not written off while read is missing, or is an empty mount point', async () => {
  const [site, id] = await unconfirmed();
  renameSync(site.path('read'), site.path('elsewhere'));
  expect((await site.run()).json).toMatchObject({
    outcome: 'failed',
    pending: 1,
    error: expect.stringContaining('Mount its volume'),
  });
  mkdirSync(site.path('read'));
  expect((await site.run()).json).toMatchObject({ outcome: 'failed', pending: 1 });
  renameSync(site.path('elsewhere', 'a.txt'), site.path('read', 'a.txt'));
  await site.sweep();
  expect(await site.messages()).toMatchObject([{ id }]);
});

test.each([
  ['SIGTERM', 143],
  ['SIGINT', 130],
])('%s stops claiming, drains and records interrupted', async (signal, code) => {
  const site = new Site({ WINDOW: '16' });
  const names = site.dropMany(400);
  const run = site.startRun(site.shim({ DELAY_US: 1000 }));
  await until('progress', () => countIn(site, 'read'));
  await run.stop(signal);
  expect([run.code, run.json]).toMatchObject([
    code,
    { outcome: 'interrupted', pending: 0, published: countIn(site, 'read') },
  ]);
  expect(run.json.waiting).toBe(countIn(site, 'unread'));
  expect(run.json.waiting).toBeGreaterThan(0);
  await site.sweep();
  const messages = await site.messages();
  expect(messages).toHaveLength(400);
  site.expectDelivered(names, messages);
});

test.each([
  ['has its mode changed', (path) => chmodSync(path, 0o600), 'first'],
  ['is appended to', (path) => appendFileSync(path, ' and more'), 'first and more'],
])('a source that %s after a crash in its copy is sent once', async (_name, change, changed) => {
  const arrange = () => {
    const site = new Site({ READ: otherFileSystem() });
    site.drop('a.txt', 'first');
    return site;
  };
  await atEveryCrashPoint(arrange, {
    afterKill(site) {
      if (!existsSync(site.path('unread', 'a.txt'))) return 'first';
      change(site.path('unread', 'a.txt'));
      return changed;
    },
    afterRecovery(site, messages, content) {
      expect([site.ls('unread'), site.ls('read'), messages]).toMatchObject([
        [],
        ['a.txt'],
        [{ sha256: sha256(content) }],
      ]);
    },
  });
});

/** Kills a run whose copy of sub/a.txt is in `read`, before it has touched the source. */
async function killedAfterCopy() {
  const site = new Site({ READ: otherFileSystem(), RECURSIVE: 'true' });
  const source = site.drop('sub/a.txt');
  const run = site.startRun(site.shim({ STOP_AT: 'unlink' }));
  await until('the run to stop', () => isFrozen(run));
  await run.stop('SIGKILL');
  return { site, source };
}

test('a source that is open for writing after a crash in its copy is sent once', async () => {
  const { site, source } = await killedAfterCopy();
  const fd = openSync(source, 'a');
  const record = await site.sweep().finally(() => closeSync(fd));
  expect(record).toMatchObject({ published: 0, waiting: 1, pending: 0 });
  await site.sweep();
  site.expectDelivered(['sub/a.txt'], await site.messages());
});

test('a source that cannot be removed after a crash in its copy is sent once', async () => {
  const { site, source } = await killedAfterCopy();
  execFileSync('chmod', ['-R', 'a+rwX', site.dir, site.path('read')]);
  site.dropPrivileges();
  chmodSync(dirname(source), 0o555);
  const { json } = await site.run().finally(() => chmodSync(dirname(source), 0o777));
  expect(json).toMatchObject({ published: 0, failed: 1, pending: 0 });
  await site.sweep();
  site.expectDelivered(['sub/a.txt'], await site.messages());
});

test('a copy waits while its source is out of reach after a crash, and is then sent once', async () => {
  const { site, source } = await killedAfterCopy();
  execFileSync('chmod', ['-R', 'a+rwX', site.dir, site.path('read')]);
  site.dropPrivileges();
  chmodSync(dirname(source), 0);
  site.drop('good.txt');
  const { json, stderr } = await site.run().finally(() => chmodSync(dirname(source), 0o777));
  expect(json).toMatchObject({ published: 1, pending: 1 });
  expect(stderr).toContain('Cannot finish the move of sub/a.txt');
  await site.sweep();
  site.expectDelivered(['good.txt', 'sub/a.txt'], await site.messages());
});

test('a subfolder that is closed to us after a crash holds up nothing else', async () => {
  const site = new Site({ RECURSIVE: 'true' });
  chmodSync(dirname(site.drop('sub/a.txt')), 0o777);
  const run = site.startRun(site.shim({ STOP_AT: 'rename' }));
  await until('the run to stop', () => isFrozen(run));
  await run.stop('SIGKILL');
  execFileSync('chmod', ['-R', 'a+rwX', site.dir]);
  site.dropPrivileges();
  chmodSync(site.path('unread', 'sub'), 0);
  site.drop('good.txt');
  const record = await site.sweep().finally(() => chmodSync(site.path('unread', 'sub'), 0o777));
  expect(record).toMatchObject({ published: 1, pending: 0 });
  await site.sweep();
  site.expectDelivered(['good.txt', 'sub/a.txt'], await site.messages());
});

test('dedupe knows a file that the same run has recovered', async () => {
  const [site] = await unconfirmed();
  site.drop('a.txt', 'x'.repeat(5000));
  expect(await site.sweep('--dedupe', '1h')).toMatchObject({ published: 1, duplicates: 1 });
});
