// The calls that go straight to the C library must say exactly what Node's own do.
import { execFileSync } from 'node:child_process';
import { lstatSync, mkdirSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { OpenFolder, statOpenFile } from '../../src/spool/open-folder';
import { toFileStat } from '../../src/spool/task';
import { scratch } from '../support/site.mjs';

function open(dir) {
  const folder = new OpenFolder(dir);
  onTestFinished(() => folder.close());
  return folder;
}

test.each([
  ['1766321711.072123456', 0],
  ['0', 1],
  ['-1.999999999', 2 ** 32 + 5],
  ['-2000000000.000000001', 2 ** 31],
  ['9000000000.5', 3],
])('a file of time %s and size %d', (time, size) => {
  const dir = scratch();
  const path = join(dir, 'é.txt');
  writeFileSync(path, '');
  truncateSync(path, size);
  execFileSync('touch', ['-d', `@${time}`, path]);
  const expected = toFileStat(lstatSync(path));
  expect(open(dir).stat('é.txt')).toEqual(expected);
  expect(open(dir).withFile('é.txt', statOpenFile)).toEqual(expected);
});

test('all that is not a regular file is left to the usual calls', () => {
  const dir = scratch();
  writeFileSync(join(dir, '\ufffd'), '');
  symlinkSync('\ufffd', join(dir, 'link'));
  mkdirSync(join(dir, 'folder'));
  execFileSync('mkfifo', [join(dir, 'fifo')]);
  for (const name of ['link', 'folder', 'fifo', 'absent', '\udce9']) {
    expect(open(dir).stat(name), name).toBeUndefined();
    expect(open(dir).withFile(name, statOpenFile), name).toBeUndefined();
  }
  expect(open(join(dir, 'absent')).stat('\ufffd')).toBeUndefined();
});
