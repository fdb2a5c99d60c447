import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { ThreadLimit } from '../../src/spool/thread-limit';

vi.mock('node:os', () => ({ availableParallelism: () => 2 }));
vi.mock('../../src/core/async', () => ({ monotonicNow: () => Date.now() }));

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers().restoreAllMocks());

/** A limit of 4 on 2 cores, and a way to let time pass with so many cores in use. */
function setUp() {
  const onLifted = vi.fn();
  let user = 0;
  vi.spyOn(process, 'cpuUsage').mockImplementation(() => ({ user, system: 0 }));
  const pass = (ms, cores) => {
    for (let left = ms; left > 0; left -= 10) {
      user += 10_000 * cores;
      vi.advanceTimersByTime(10);
    }
  };
  return { limit: new ThreadLimit(4, onLifted), onLifted, pass };
}

test.each([
  ['quick steps', 1000, 100, 2],
  ['slow steps', 16, 16, 4],
  ['one first step, which is always slow', 1, 3, 2],
  ['one step that is slow even for a first', 1, 20, 4],
])('threads after %s', (_steps, files, ms, threads) => {
  const { limit } = setUp();
  limit.count(files, ms);
  expect(limit.threads).toBe(threads);
});

test.each([
  ['wait while the cores are busy', 2, 2, 2],
  ['get threads when those at work wait for the storage', 2, 0.5, 4],
  ['get threads when too few are left for all cores', 1, 2, 4],
])('tasks behind large files %s', (_what, queued, cores, threads) => {
  const { limit, onLifted, pass } = setUp();
  limit.noteQueued(queued);
  pass(1000, cores);
  expect([limit.threadsForLargeFiles, onLifted.mock.calls.length]).toEqual([threads, threads > 2 ? 1 : 0]);
  expect(limit.threads).toBe(2);
});

test('storage that turns slow later is noticed', () => {
  const { limit, pass } = setUp();
  limit.noteQueued(2);
  pass(10_000, 2);
  pass(200, 0);
  expect(limit.threadsForLargeFiles).toBe(4);
});

test('idle cores count for nothing while no task waits, and no timer is left', () => {
  const { limit, pass } = setUp();
  limit.noteQueued(2);
  pass(50, 0);
  limit.noteQueued(0);
  expect(vi.getTimerCount()).toBe(0);
  pass(1000, 0);
  expect(limit.threadsForLargeFiles).toBe(2);
});
