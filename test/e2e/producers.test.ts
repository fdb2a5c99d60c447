import { appendFileSync, closeSync, openSync, rmSync, utimesSync, writeFileSync, writeSync } from 'node:fs';
import { expect, test } from 'vitest';
import { isFrozen, proxied, Site } from '../support/site.mjs';
import { shim } from '../support/tools.mjs';
import { sha256, sleep, until } from '../support/util.mjs';

const HOUR = 3_600_000;
const dated = (path, time) => utimesSync(path, new Date(time), new Date(time));

test('settle goes by real change, whatever mtime says', async () => {
  const site = new Site();
  dated(site.drop('old.txt'), '1999-01-01');
  dated(site.drop('future.txt'), Date.now() + 9 * HOUR);
  site.drop('empty.txt', '');
  site.drop('unexpected.bin');
  expect(await site.sweep('--settle', '1m')).toMatchObject({ waiting: 4, unknown: 0 });
  expect(await site.sweep('--settle', '2s')).toMatchObject({ published: 3, unknown: 1 });
  expect(await site.messages()).toMatchObject([
    { modifiedAt: '1999-01-01T00:00:00.000Z' },
    { size: 0 },
    { fileName: 'future.txt' },
  ]);
});

test('a file created empty and filled a moment later is sent once, full', async () => {
  const proxy = await proxied();
  const site = new Site({ SETTLE: '2s', BROKER: proxy.url });
  const path = site.drop('a.txt', '');
  // The run connects only after its snapshot, which has the file empty.
  proxy.after(1, () => writeFileSync(path, 'full'));
  await site.sweep();
  await site.sweep();
  expect(await site.messages()).toMatchObject([{ size: 4, sha256: sha256('full') }]);
});

test('a file that never settles is left for the next run', async () => {
  const site = new Site({ SETTLE: '2s' });
  const path = site.drop('log.txt');
  const writer = setInterval(() => appendFileSync(path, 'more'), 50);
  const record = await site.sweep().finally(() => clearInterval(writer));
  expect(record).toMatchObject({ published: 0, waiting: 1 });
});

test('minSize holds a small file until it is filled', async () => {
  const site = new Site({ MIN_SIZE: '1' });
  const path = site.drop('a.txt', '');
  expect(await site.sweep()).toMatchObject({ waiting: 1 });
  writeFileSync(path, 'x');
  expect(await site.sweep()).toMatchObject({ published: 1 });
});

test('temporary names stay where they are', async () => {
  const site = new Site({ INCLUDE: '*', RECURSIVE: 'true', IGNORE: '*.lock,staging' });
  const names = [
    '.a.txt.Xy12',
    '.nfs0001',
    'a.tmp',
    'B.TMP',
    'a.txt.part',
    'a.partial',
    'a.filepart',
    'a.crdownload',
    'a.swp',
    '~$a.txt',
    'line\nbreak.tmp',
    'A.LOCK',
  ];
  const all = [...names, ...names.map((name) => `sub/${name}`), '.~tmp~/a.txt', 'staging/deep/a.txt'];
  for (const name of all) site.drop(name);
  expect(await site.sweep()).toMatchObject({ snapshot: 0 });
  expect(await site.sweep('--no-recursive')).toMatchObject({ snapshot: 0 });
  expect(site.ls('unread')).toEqual(all.sort());
});

test('a file that is open for writing waits, and one open for reading does not', async () => {
  const site = new Site();
  const open = [
    openSync(site.drop('a.txt', 'half'), 'a'),
    openSync(site.drop('b.bin'), 'r+'),
    openSync(site.drop('c.txt'), 'r'),
  ];
  expect(await site.sweep()).toMatchObject({ published: 1, unknown: 0, waiting: 2 });
  writeSync(open[0], ' and half');
  open.forEach(closeSync);
  expect(await site.sweep()).toMatchObject({ published: 1, unknown: 1 });
  expect((await site.messages())[1].sha256).toBe(sha256('half and half'));
});

test('a file that changes after its claim is not sent until it has settled again', async () => {
  const site = new Site();
  const path = site.drop('a.txt', 'one');
  const run = site.startRun(site.shim({ STOP_AT: 'rename' }));
  await until('the run to stop', () => isFrozen(run));
  const writer = openSync(path, 'a');
  writeSync(writer, ' two');
  await run.stop('SIGCONT');
  expect(run.json).toMatchObject({ published: 0, pending: 1 });
  writeSync(writer, ' three');
  closeSync(writer);
  expect(await site.sweep('--settle', '1m')).toMatchObject({ published: 0, pending: 1 });
  expect(await site.sweep('--settle', '1s')).toMatchObject({ published: 1, pending: 0 });
  expect(await site.messages()).toMatchObject([{ sha256: sha256('one two three') }]);
});

test.each([
  ['{name}.done', 'a.txt.done', 'early.txt.done'],
  ['{stem}.ok', 'a.ok', 'early.ok'],
  ['.ready[{name}]', '.ready[a.txt]', '.ready[early.txt]'],
])('doneMarker %s is waited for, then removed', async (template, marker, orphan) => {
  const site = new Site({ DONE_MARKER: template });
  site.drop('a.txt');
  site.drop(orphan);
  expect(await site.sweep()).toMatchObject({ snapshot: 1, waiting: 1 });
  site.drop(marker);
  expect(await site.sweep()).toMatchObject({ published: 1, unknown: 0 });
  expect(site.ls('unread')).toEqual([orphan]);
});

test('a marker shared by several files outlasts all but the last', async () => {
  const site = new Site({ DONE_MARKER: '{stem}.ok', INCLUDE: '*.{txt,csv,xml}' });
  for (const name of ['a.txt', 'a.csv', 'a.xml', 'a.ok']) site.drop(name);
  await site.sweep('--max-files', 1);
  expect(site.ls('unread')).toContain('a.ok');
  expect(await site.sweep()).toMatchObject({ published: 2, waiting: 0 });
  expect(site.ls('unread')).toEqual([]);
});

test.each([
  ['oldest', ['c.txt', 'a.txt']],
  ['newest', ['b.txt', 'a.txt']],
  ['name', ['a.txt', 'b.txt']],
])('order %s sorts before maxFiles caps', async (order, expected) => {
  const site = new Site();
  for (const [name, year] of [
    ['a.txt', '2002'],
    ['b.txt', '2003'],
    ['c.txt', '2001'],
  ])
    dated(site.drop(name), year);
  expect(await site.sweep('--order', order, '--max-files', 2)).toMatchObject({
    snapshot: 3,
    published: 2,
    waiting: 1,
  });
  expect(await site.sentNames()).toEqual(expected);
});

test('maxDuration ends the claiming, and the rest waits', async () => {
  const site = new Site();
  site.dropMany(300);
  const record = await site.sweep(
    '--max-duration',
    '1s',
    '--window',
    4,
    '--concurrency',
    1,
    site.shim({ DELAY_US: 1000 }),
  );
  expect(record).toMatchObject({ outcome: 'success', pending: 0, waiting: site.ls('unread').length });
  expect([record.published > 0, record.waiting > 0]).toEqual([true, true]);
});

test('include, recursive and archiveLayout', async () => {
  const site = new Site({ INCLUDE: '*.{csv,json},in/*.txt,!*-draft.*', ARCHIVE_LAYOUT: '{yyyy}/{mm}/{dd}' });
  for (const name of ['a.CSV', 'b-draft.csv', 'c.txt', 'in/d.txt', 'in/deep/e.json', 'in/deep/f.txt'])
    site.drop(name);
  expect(await site.sweep()).toMatchObject({ snapshot: 3, published: 1 });
  await site.sweep('--recursive', '--order', 'name');
  const messages = await site.messages();
  expect(messages.map((message) => message.originalName)).toEqual(['a.CSV', 'in/d.txt', 'in/deep/e.json']);
  for (const { fileName, originalName } of messages) {
    expect(fileName.slice(11)).toBe(originalName);
    expect(Date.now() - Date.parse(fileName.slice(0, 10).replaceAll('/', '-'))).toBeLessThan(25 * HOUR);
    expect(site.text('read', fileName)).toBe(`content of ${originalName}`);
  }
  expect(site.ls('unknown')).toEqual(['b-draft.csv', 'c.txt', 'in/deep/f.txt']);
});

test('dedupe archives the same name and bytes with no second message, for as long as it is set', async () => {
  const site = new Site({ DEDUPE: '1h' });
  const again = async (name, content, ...flags) => {
    site.drop(name, content);
    const { published, duplicates } = await site.sweep(...flags);
    return [published, duplicates];
  };
  expect(await again('a.txt', 'same')).toEqual([1, 0]);
  await site.sweeper('prune', '--older-than', '0', '--dedupe', 'off');
  expect(await again('a.txt', 'same')).toEqual([0, 1]);
  expect(await again('a.txt', 'other')).toEqual([1, 0]);
  expect(await again('b.txt', 'same')).toEqual([1, 0]);
  await sleep(20);
  expect(await again('a.txt', 'same', '--dedupe', '10ms')).toEqual([1, 0]);
  expect([site.ls('read').length, (await site.messages()).length]).toEqual([4, 4]);
});

test('keep copies, and sends a file again only when its bytes change', async () => {
  const site = new Site({ KEEP: 'true' });
  const path = site.drop('a.txt', 'one');
  site.drop('b.jpg');
  expect(await site.sweep()).toMatchObject({ published: 1, unknown: 1 });
  expect(await site.sweep()).toMatchObject({ snapshot: 0 });
  dated(path, '2020');
  expect(await site.sweep()).toMatchObject({ published: 0, waiting: 0 });
  await site.sweeper('prune', '--older-than', '0');
  rmSync(site.path('unknown', 'b.jpg'));
  expect(await site.sweep()).toMatchObject({ snapshot: 0 });
  writeFileSync(path, 'two');
  dated(path, '2020');
  expect(await site.sweep()).toMatchObject({ published: 1 });
  expect((await site.messages()).map((message) => message.sha256)).toEqual([sha256('one'), sha256('two')]);
  expect([site.ls('unread'), site.ls('read'), (await site.ask('status')).backlog]).toEqual([
    ['a.txt', 'b.jpg'],
    ['a.txt'],
    0,
  ]);
});

test('a dry run lists each fate and changes nothing', async () => {
  const proxy = await proxied();
  const site = new Site({ BROKER: proxy.url, MIN_SIZE: '1', PAYLOAD: 'content', MAX_PAYLOAD: '50' });
  for (const [name, size] of [
    ['a.txt', 1],
    ['b.jpg', 1],
    ['c.txt', 0],
    ['d.txt', 99],
  ])
    site.drop(name, 'x'.repeat(size));
  const before = site.ls('dir');
  const fates = await site.sweep('--dry-run', '--order', 'name');
  expect(fates.map(({ name, fate }) => `${name} ${fate}`)).toEqual([
    'a.txt publish',
    'b.jpg unknown',
    'c.txt wait',
    'd.txt failed',
  ]);
  expect([site.ls('dir'), proxy.connections]).toEqual([before, 0]);
});

test('a failed file that is returned gets its marker back', async () => {
  const site = new Site({ DONE_MARKER: '{name}.done' });
  for (const name of ['a.txt', 'a.txt.done']) site.drop(name);
  expect((await site.run('--payload', 'content', '--max-payload', 1)).json).toMatchObject({ failed: 1 });
  await site.sweeper('replay', '--failed');
  await site.sweep();
  site.expectDelivered(['a.txt'], await site.messages());
});

test('a writer that comes and goes just before the last check for writers is noticed', async () => {
  const site = new Site();
  site.drop('a.txt', 'one');
  const run = site.startRun(site.shim({ PATHS: site.path('read', 'a.txt'), STOP_AT: 'lease' }));
  await until('the run to stop', () => isFrozen(run));
  appendFileSync(site.path('read', 'a.txt'), ' two');
  await run.stop('SIGCONT');
  expect(await site.messages()).toMatchObject([{ size: 7, sha256: sha256('one two') }]);
});

test('a shared marker that comes after the listing waits for the next run', async () => {
  const site = new Site({ DONE_MARKER: '{stem}.ok', INCLUDE: '*' });
  site.drop('a.txt');
  const run = site.startRun({ env: shim({ PATHS: site.path('unread', 'a.ok'), STOP_AT: 'stat' }) });
  await until('the run to stop', () => isFrozen(run));
  await sleep(20);
  for (const name of ['a.xml', 'a.ok']) site.drop(name);
  await run.stop('SIGCONT');
  await site.sweep();
  site.expectDelivered(['a.txt', 'a.xml'], await site.messages());
});

test("with keep, the last version's marker does not vouch for the next", async () => {
  const site = new Site({ DONE_MARKER: '{name}.done', KEEP: 'true' });
  for (const name of ['a.txt', 'a.txt.done']) site.drop(name);
  await site.sweep();
  site.drop('a.txt', 'half');
  expect(await site.sweep()).toMatchObject({ waiting: 1 });
  site.drop('a.txt.done');
  expect(await site.sweep()).toMatchObject({ published: 1 });
});
