import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  lstatSync,
  mkdirSync,
  readFileSync,
  readlinkSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { background, otherFileSystem, Site, scratch } from '../support/site.mjs';
import { sha256, until } from '../support/util.mjs';

const NAMES = [
  'with space.txt',
  ' lead.txt',
  `it's "q".txt`,
  'line\nbreak.txt',
  'cr\r.txt',
  '--once.txt',
  'back\\slash.txt',
  '100%s%E9.txt',
  '[a]*{b,c}?!(d).txt',
  '📦 é.txt',
  'sep\u2028.txt',
  '\ufffd.txt',
  'REPORT.TXT',
  'report.txt',
  "'); DROP TABLE files;--.txt",
];

test.each([false, true])(
  'any name is sent, in a folder whose own path looks like a glob (recursive: %s)',
  async (recursive) => {
    const site = new Site({ RECURSIVE: String(recursive) }, scratch(undefined, 'sweeper [a]*{b,c}\\ (d)!'));
    const names = NAMES.map((name) => (recursive ? `${name}.d/${name}` : name));
    for (const name of names) site.drop(name);
    await site.sweep();
    site.expectDelivered(names, await site.messages());
  },
);

test('bytes that are not UTF-8 become %XX, in the message and on disk', async () => {
  const site = new Site({ RECURSIVE: 'true' });
  const raw = (name) => Buffer.concat([Buffer.from(`${site.path('unread')}/`), Buffer.from(name, 'latin1')]);
  mkdirSync(raw('d\xfc'));
  writeFileSync(raw('d\xfc/caf\xe9.txt'), 'latin');
  writeFileSync(raw(`${'\xe9'.repeat(251)}.txt`), 'long');
  site.drop('d%FC/caf%E9.txt', 'literal');
  expect(await site.sweep()).toMatchObject({ published: 3 });
  const messages = await site.messages();
  expect(messages.map((message) => message.originalName).sort()).toEqual([
    `${'%E9'.repeat(251)}.txt`,
    'd%FC/caf%E9.txt',
    'd%FC/caf%E9.txt',
  ]);
  expect(messages.map((message) => readFileSync(message.path, 'utf8')).sort()).toEqual([
    'latin',
    'literal',
    'long',
  ]);
});

test('a name at the length limit can be dropped twice', async () => {
  const site = new Site();
  const name = `${'📦'.repeat(62)}abc.txt`;
  for (const content of ['one', 'two']) {
    site.drop(name, content);
    await site.sweep();
  }
  const [first, second] = await site.messages();
  expect([first.fileName, second.fileName]).toEqual([name, expect.stringMatching(/^(📦)+-\w{8}\.txt$/u)]);
  expect(site.text('read', second.fileName)).toBe('two');
});

test('symlinks, FIFOs and sockets go to unknown as they are', async () => {
  const site = new Site({ RECURSIVE: 'true' });
  const outside = scratch();
  writeFileSync(join(outside, 'private.txt'), 'private');
  symlinkSync(join(outside, 'private.txt'), site.path('unread', 'link.txt'));
  symlinkSync(outside, site.path('unread', 'folder'));
  symlinkSync('nowhere', site.path('unread', 'dangling.txt'));
  execFileSync('mkfifo', [site.path('unread', 'fifo.txt')]);
  const server = createServer().listen(site.path('unread', 'socket.txt'));
  onTestFinished(() => server.close());
  await once(server, 'listening');

  expect(await site.sweep()).toMatchObject({ published: 0, unknown: 5 });
  expect(readlinkSync(site.path('unknown', 'folder'))).toBe(outside);
  expect([
    lstatSync(site.path('unknown', 'fifo.txt')).isFIFO(),
    lstatSync(site.path('unknown', 'socket.txt')).isSocket(),
  ]).toEqual([true, true]);

  // Nor is a symlink followed once it has been filed.
  site.drop('folder/x.bin');
  await site.sweep();
  expect(site.ls('unknown')).toContain('folder-1/x.bin');
});

test.each([
  ['the same file system', () => ({})],
  ['another file system', () => ({ READ: otherFileSystem() })],
])('an unreadable file fails alone, with read on %s', async (_name, settings) => {
  const site = new Site({ RECURSIVE: 'true', ...settings() });
  site.dropPrivileges();
  site.drop('good.txt');
  chmodSync(site.drop('secret.txt'), 0);
  mkdirSync(site.path('unread', 'private'), 0);

  const { code, json, logs } = await site.run();
  expect([code, json]).toMatchObject([3, { outcome: 'partial', published: 1, failed: 1, pending: 0 }]);
  expect(logs).toContainEqual(expect.objectContaining({ level: 'warn', folder: 'private' }));
  expect([site.ls('read'), site.ls('failed')]).toEqual([['good.txt'], ['secret.txt']]);
  expect(await site.ask('trace', 'secret.txt')).toMatchObject([
    { state: 'failed', reason: expect.stringContaining('permission denied') },
  ]);

  chmodSync(site.path('unread', 'private'), 0o755);
  chmodSync(site.path('failed', 'secret.txt'), 0o644);
  expect(await site.ask('replay', '--failed', '--dry-run')).toMatchObject({ names: ['secret.txt'] });
  expect(await site.ask('replay', '--failed')).toMatchObject({ returned: ['secret.txt'] });
  await site.sweep();
  site.expectDelivered(['good.txt', 'secret.txt'], await site.messages());
});

test('a file that cannot be moved stays, harms no other, and has one ledger row', async () => {
  const site = new Site({ RECURSIVE: 'true' });
  site.dropPrivileges();
  utimesSync(site.drop('locked/a.txt'), 0, 0);
  site.drop('good.txt');
  chmodSync(site.path('unread', 'locked'), 0o555);
  expect((await site.run('--max-files', 1)).json).toMatchObject({
    outcome: 'partial',
    published: 1,
    failed: 1,
  });
  await site.run();
  chmodSync(site.path('unread', 'locked'), 0o755);
  expect((await site.ask('trace', 'a.txt')).filter(({ state }) => state === 'failed')).toMatchObject([
    { folder: 'unread', runId: 2 },
  ]);
});

test('keep works from a folder that may only be read', async () => {
  const site = new Site();
  site.dropPrivileges();
  site.drop('a.txt');
  chmodSync(site.path('unread'), 0o555);
  expect((await site.run()).json).toMatchObject({
    outcome: 'failed',
    error: expect.stringContaining('Cannot write to'),
  });
  expect(await site.sweep('--keep')).toMatchObject({ published: 1 });
  chmodSync(site.path('unread'), 0o755);
});

test('read on another file system keeps the bytes, mode and mtime', async () => {
  const site = new Site({ READ: otherFileSystem() });
  const bytes = Buffer.from(Array.from({ length: 700_001 }, (_, index) => index % 251));
  const mtime = new Date('2011-11-11T11:11:11.123Z');
  const path = site.drop('a.txt', bytes);
  chmodSync(path, 0o640);
  utimesSync(path, mtime, mtime);
  expect(statSync(site.path('read')).dev).not.toBe(statSync(path).dev);
  await site.sweep();
  const copy = statSync(site.path('read', 'a.txt'));
  expect([copy.mode & 0o777, copy.mtime, sha256(readFileSync(site.path('read', 'a.txt')))]).toEqual([
    0o640,
    mtime,
    sha256(bytes),
  ]);
  expect(await site.messages()).toMatchObject([{ sha256: sha256(bytes), modifiedAt: mtime.toISOString() }]);
});

/** Mounts a small tmpfs in a private namespace. Returns its path as seen from outside, and a way to remount. */
async function smallDisk(site, folder) {
  mkdirSync(site.path(folder), { recursive: true });
  const script = 'mount -t tmpfs -o size=256k none "$0" && echo mounted && exec sleep 600';
  const holder = background(['unshare', '--map-root-user', '--mount', 'sh', '-c', script, site.path(folder)]);
  await until('the mount', () => holder.stdout || !holder.alive);
  expect(holder.stderr).toBe('');
  const through = [
    'nsenter',
    '--target',
    String(holder.child.pid),
    '--user',
    '--mount',
    '--preserve-credentials',
  ];
  return {
    through,
    outside: `/proc/${holder.child.pid}/root${site.path(folder)}`,
    remount: (options) =>
      execFileSync(through[0], [
        ...through.slice(1),
        'mount',
        '--options-mode=ignore',
        '-o',
        `remount,${options}`,
        site.path(folder),
      ]),
  };
}

test('a full or read-only read stops the run with everything still there', async () => {
  const site = new Site();
  const { through, outside, remount } = await smallDisk(site, 'read');
  const names = site.dropMany(200);

  remount('ro');
  const readOnly = await site.run({ through });
  expect([readOnly.code, readOnly.json.error, site.ls('unread')]).toEqual([
    1,
    expect.stringContaining('EROFS'),
    names,
  ]);
  remount('rw');
  const full = await site.run({ through });
  expect([full.code, full.json]).toMatchObject([
    1,
    { failed: 0, pending: 0, error: expect.stringMatching(/ENOSPC.*Free space/) },
  ]);
  remount('size=8m');
  await site.sweep({ through });

  site.settings.READ = outside;
  site.expectDelivered(names, await site.messages());
});

test('a full ledger disk stops the run, and the next one finishes', async () => {
  const site = new Site({ WINDOW: '32' });
  const { through, remount } = await smallDisk(site, '.sweeper');
  const names = site.dropMany(300);
  const full = await site.run({ through });
  expect([full.code, full.json.error]).toEqual([1, expect.stringMatching(/ledger.*full disk/)]);
  remount('size=32m');
  await site.sweep({ through });
  site.expectDelivered(names, await site.messages());
});

test('an mtime beyond all calendars is sent as the last day of the year 9999', async () => {
  const site = new Site({}, otherFileSystem());
  execFileSync('touch', ['-d', '@9000000000000', site.drop('a.txt')]);
  await site.sweep();
  expect(await site.messages()).toMatchObject([{ modifiedAt: '9999-12-31T23:59:59.999Z' }]);
});

test('a disk that cannot be read ends the run, and fails one file at most', async () => {
  const site = new Site({ CONCURRENCY: '1' });
  site.dropMany(20);
  const { code, json } = await site.run(site.shim({ EIO_AT: 'pread64' }));
  expect([code, json]).toMatchObject([1, { failed: 1, error: expect.stringContaining('EIO') }]);
  expect(await site.sweep()).toMatchObject({ published: 19 });
});
