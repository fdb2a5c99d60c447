import { lstatSync, mkdirSync, mkdtempSync, renameSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { list } from '../../src/spool/list';
import { Pool } from '../../src/spool/pool';
import { PAGE_NAMES } from '../../src/spool/stat';
import { StatAhead } from '../../src/spool/stat-ahead';
import { sortEntries } from '../../src/sweep/order';
import { listUnread, takeSnapshot } from '../../src/sweep/snapshot';
import { sleep } from '../support/util.mjs';

/** A folder with so many files, and a pool that starts no threads. */
function unreadWith(count) {
  const dir = mkdtempSync(join(tmpdir(), 'sweeper-test-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const unread = join(dir, 'unread');
  mkdirSync(unread);
  const names = Array.from({ length: count }, (_, index) => `${index}.txt`);
  for (const name of names) writeFileSync(join(unread, name), '');
  const pool = new Pool({ folders: { unread }, state: dir, concurrency: 2, permits: { left: 0 } });
  return { unread, names, pool };
}

const wrongStats = (unread, names, stats) =>
  names.filter((name, index) => stats.at(index).ino !== lstatSync(join(unread, name)).ino);

test.each([
  ['oldest', 1],
  ['newest', -1],
])('order %s goes by time, and then by name', (order, direction) => {
  const time = fc.oneof(
    fc.constantFrom(0, -0, -1.5, 1e12, 1e12 + 0.001),
    fc.double({ min: -1e13, max: 1e13, noNaN: true }),
  );
  const file = fc.record({ name: fc.string(), time, isWork: fc.boolean() });
  const files = fc.uniqueArray(file, { selector: ({ name }) => name, maxLength: 60, size: 'max' });
  const property = fc.property(files, (all) => {
    const indexes = Uint32Array.from(all.keys()).filter((index) => all[index].isWork);
    const names = all.map(({ name }) => name);
    const sorted = sortEntries(indexes, order, names, (index) => all[index].time);
    const expected = all
      .filter(({ isWork }) => isWork)
      .sort((a, b) => direction * (a.time - b.time) || (a.name < b.name ? -1 : 1));
    expect(Array.from(sorted, (index) => all[index])).toEqual(expected);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test('a name that is listed twice is taken once, as it was last seen', async () => {
  const { unread, names, pool } = unreadWith(PAGE_NAMES);
  const ahead = new StatAhead(pool);
  utimesSync(join(unread, names[0]), 1, 1);
  ahead.follow(names);
  await pool.stat('unread', names);
  await sleep(0);
  writeFileSync(join(unread, '.next'), 'new');
  renameSync(join(unread, '.next'), join(unread, names[0]));
  names.push(names[0]);

  const { order, stats } = await takeSnapshot({ names }, { order: 'oldest' }, { pool }, ahead);
  const taken = order.filter((index) => names[index] === names[0]);
  expect([stats.mtime(0), order.length]).toEqual([1000, PAGE_NAMES]);
  expect(Array.from(taken, (index) => stats.at(index).size)).toEqual([3]);
});

test('each name gets its own stat, also when the listing begins anew', async () => {
  const { unread, pool } = unreadWith(2 * PAGE_NAMES + 5);
  const ahead = new StatAhead(pool);
  const options = { recursive: false, ignore: [], include: ['*'], onNames: (all) => ahead.follow(all) };
  const { names } = await list(unread, options);
  expect(wrongStats(unread, names, await ahead.finish(names))).toEqual([]);

  const again = new StatAhead(pool);
  again.follow(names);
  const others = names.toReversed();
  expect(wrongStats(unread, others, await again.finish(others))).toEqual([]);
});

test('with doneMarker, no file is looked at during the listing, which would be before its marker', async () => {
  const { unread } = unreadWith(1);
  const isFollowed = async (doneMarker) => {
    const options = { folders: { unread }, state: unread, routes: [], ignore: [], doneMarker };
    const follow = vi.fn();
    await listUnread(options, undefined, undefined, { follow });
    return follow.mock.calls.length > 0;
  };
  expect([await isFollowed(undefined), await isFollowed('{name}.ok')]).toEqual([true, false]);
});

test('a stat that fails during the listing fails the snapshot', async () => {
  const { names, pool } = unreadWith(PAGE_NAMES);
  const ahead = new StatAhead(pool);
  pool.cancel();
  ahead.follow(names);
  await sleep(20);
  await expect(ahead.finish(names)).rejects.toThrow();
});
