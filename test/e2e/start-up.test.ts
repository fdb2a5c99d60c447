import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { preloading, Site, scratch } from '../support/site.mjs';
import { freePort } from '../support/util.mjs';

/** Runs a command, and returns which of Node's own modules and which addons it has loaded. */
async function modulesOf(site, ...args) {
  const list = join(scratch(), 'list');
  const env = preloading(
    `process.on('exit', () => require('node:fs').writeFileSync(${JSON.stringify(list)},
      [...process.moduleLoadList, ...Object.keys(require.cache)].join('\\n')));`,
  );
  const { code } = await site.start(...args, { env }).done;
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
  expect(idle).toContainEqual(expect.stringMatching(/\.node$/));
  expect(
    [...FOR_WORK, 'child_process', 'perf_hooks', 'worker_threads'].filter((name) => idle.includes(name)),
  ).toEqual([]);

  site.drop('a.txt');
  expect(await modulesOf(site, 'run', '--once')).toEqual(expect.arrayContaining(FOR_WORK));
});

/** Makes a run, and returns what each of its threads has loaded of koffi. */
async function threadsOf(site, ...args) {
  const lists = scratch();
  const env = preloading(
    `const { threadId } = require('node:worker_threads'), { appendFileSync } = require('node:fs');
     const Module = require('node:module'), load = Module._load;
     if (threadId) Module._load = (name, ...rest) => {
       appendFileSync(${JSON.stringify(lists)} + '/' + threadId, /koffi/.test(name) ? name.split('/').pop() : '');
       return load(name, ...rest);
     };`,
  );
  const { code } = await site.run(...args, { env });
  return { code, threads: readdirSync(lists).map((id) => readFileSync(join(lists, id), 'utf8')) };
}

function withLargeFiles(...names) {
  const site = new Site();
  for (const name of names) site.drop(name, Buffer.alloc(9 * 2 ** 20));
  return site;
}

test("the threads for large files load koffi's addon directly, and can see writers", async () => {
  const site = withLargeFiles('a.txt', 'b.txt');
  const { code, threads } = await threadsOf(site);
  expect([code, ...new Set(threads)]).toEqual([0, 'koffi.node']);
  expect(await site.sentNames()).toEqual(['a.txt', 'b.txt']);
  // A file that could get no lease would be looked at again.
  expect(site.sql('SELECT seq FROM rechecks')).toEqual([]);
});

test('threads are started before the broker answers, and only for files that are to be sent', async () => {
  const site = withLargeFiles('a.txt', 'b.txt', 'c.txt');
  const noBroker = ['--broker', `amqp://127.0.0.1:${await freePort()}`, '--broker-timeout', '1s'];
  const count = async (...args) => (await threadsOf(site, ...noBroker, ...args)).threads.length;
  expect(await count('--max-files', '1')).toBe(1);
  expect(await count('--include', 'a.txt')).toBe(1);
  expect(await count('--concurrency', '2')).toBe(2);
});
