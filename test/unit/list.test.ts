import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { dirOf, pathOf } from '../../src/core/names';
import { list, listAll } from '../../src/spool/list';

function folderWith(...names) {
  const root = mkdtempSync(join(tmpdir(), 'sweeper-test-'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  for (const name of names) {
    mkdirSync(pathOf(root, dirOf(name)), { recursive: true });
    writeFileSync(pathOf(root, name), '');
  }
  return root;
}

const byName = (entries) => entries.toSorted((a, b) => (a.name < b.name ? -1 : 1));

test('a listing names what it leaves alone, the topmost only, and enters none of it', async () => {
  const root = folderWith(
    'a.txt',
    'b.part',
    '@eaDir/a/b',
    'sub/cache/a.tmp',
    'sub/c.txt',
    '.sweeper/state.db',
  );
  const options = { ignore: ['cache/'], include: ['*'] };
  const deep = await list(root, { ...options, recursive: true });
  const always = [
    { name: '@eaDir', isFolder: true, why: 'housekeeping', glob: '@eaDir' },
    { name: 'b.part', isFolder: false, why: 'temporary', glob: '*.part' },
  ];
  expect([deep.names.sort(), deep.subfolders]).toEqual([['a.txt', 'sub/c.txt'], ['sub']]);
  expect(byName(deep.skipped)).toEqual([
    ...always,
    { name: 'sub/cache', isFolder: true, why: 'ignored', glob: 'cache/' },
  ]);
  const flat = await list(root, { ...options, recursive: false });
  expect([flat.names, flat.subfolders]).toEqual([['a.txt'], []]);
  expect(byName(flat.skipped)).toEqual([...always, { name: 'sub', isFolder: true, why: 'subfolder' }]);
});

test('markers are listed apart, in any case and form, hidden or ignored', async () => {
  const markers = ['.A.TXT (PRÊT)', 'sub/.b.txt (prêt)'.normalize('NFD')];
  const root = folderWith('a.txt', ...markers);
  const listing = await list(root, {
    recursive: true,
    ignore: ['.a*'],
    include: ['*'],
    doneMarker: '.{name} (prêt)',
  });
  expect([listing.names, listing.markers.sort(), listing.skipped]).toEqual([['a.txt'], markers, []]);
});

test("sweeper's own names are never listed, and listAll has all the others", async () => {
  const others = ['.a', '@eaDir/a', 'a.part', 'b\n\\/\ufffd', 'sub/caf\udce9/\udcff'];
  const root = folderWith(...others, '.sweeper/state.db', 'sub/.sweeper-1.tmp');
  expect((await listAll(root)).sort()).toEqual(others);
  expect(await listAll(join(root, 'none'))).toEqual([]);
  const include = ['.sweeper/*', '.sweeper*.tmp'];
  expect(JSON.stringify(await list(root, { recursive: true, ignore: [], include }))).not.toContain(
    '.sweeper',
  );
});
