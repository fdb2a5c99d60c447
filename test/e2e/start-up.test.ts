import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Site, scratch } from '../support/site.mjs';

/** Runs a command, and returns which of Node's own modules and which addons it has loaded. */
async function modulesOf(site, ...args) {
  const [preload, list] = ['preload.cjs', 'list'].map((name) => join(scratch(), name));
  writeFileSync(
    preload,
    `process.on('exit', () => require('node:fs').writeFileSync(${JSON.stringify(list)},
      [...process.moduleLoadList, ...Object.keys(require.cache)].join('\\n')));`,
  );
  const { code } = await site.start(...args, { env: { NODE_OPTIONS: `--require ${preload}` } }).done;
  expect(code).toBe(0);
  return readFileSync(list, 'utf8')
    .split('\n')
    .map((line) => line.replace(/^NativeModule |^\/.*\//, ''));
}

const FOR_WORK = ['assert', 'crypto', 'net', 'tls', 'stream', 'koffi.node'];

test('a run with nothing to do loads none of the modules that work needs', async () => {
  const site = new Site();
  site.configure('settle: 0\n');
  const idle = await modulesOf(site, 'run', '--once');
  expect(idle).toContain('better_sqlite3.node');
  expect(
    [...FOR_WORK, 'child_process', 'perf_hooks', 'worker_threads'].filter((name) => idle.includes(name)),
  ).toEqual([]);

  site.drop('a.txt');
  expect(await modulesOf(site, 'run', '--once')).toEqual(expect.arrayContaining(FOR_WORK));
});

test('the threads that are started for large files can see writers', async () => {
  const site = new Site();
  const names = ['a.txt', 'b.txt', 'c.txt'];
  for (const name of names) site.drop(name, Buffer.alloc(9 * 2 ** 20));
  await site.sweep();
  expect(await site.sentNames()).toEqual(names);
  // A file that could get no lease would be looked at again.
  expect(site.sql('SELECT seq FROM rechecks')).toEqual([]);
});
