// Runs that reach one folder, and the ledger in it, by ways that share no kernel locks.
import { existsSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { mountView } from '../support/mounts.mjs';
import { hasStopped, inOwnPidNamespace, killTree, signalTree } from '../support/process-tree.mjs';
import { Site } from '../support/site.mjs';
import { until } from '../support/util.mjs';
import { forTest } from './fixtures.mjs';

/** A site with files in it, and the same site as seen in each of two ways. */
async function seenThrough(ways, count) {
  const site = new Site();
  const names = site.dropMany(count);
  const views = [];
  for (const way of ways) {
    const dir = way === 'no mount' ? site.dir : (await forTest(mountView(way, site.dir))).dir;
    views.push(new Site({ QUEUE: site.queue }, dir));
  }
  return { site, names, views };
}

async function frozenRun(view, through = [], flags = []) {
  const run = view.startRun(...flags, { ...view.shim({ STOP_AT: 'rename' }), through });
  onTestFinished(() => killTree(run));
  await until('the run to stop', () => hasStopped(run) || !run.alive);
  expect(run.alive, run.stderr).toBe(true);
  return run;
}

function expectSound(site, names, messages) {
  site.expectDelivered(names, messages);
  expect(site.sql('PRAGMA integrity_check')).toEqual([{ integrity_check: 'ok' }]);
}

describe.each([
  ['bindfs', 'bindfs'],
  ['sshfs', 'sshfs'],
  ['bindfs', 'no mount'],
  ['no mount', 'bindfs'],
])('one run through %s and another through %s', (...ways) => {
  test('the second is skipped while the first is frozen, and proceeds at once when it is killed', async () => {
    const { site, names, views } = await seenThrough(ways, 5);
    // Until a run has come through a mount, one on the file server itself takes no guard.
    await views[ways.indexOf('no mount') ? 0 : 1].sweep('--settle', '1h');
    const holder = await frozenRun(views[0]);
    expect(await views[1].sweep()).toMatchObject({ outcome: 'skipped' });
    expect(await site.messages()).toEqual([]);

    await holder.stop('SIGKILL');
    expect(await views[1].sweep()).toMatchObject({ outcome: 'success', pending: 0 });
    expectSound(site, names, await site.messages());
  });
});

test.each([
  ['bindfs', 'bindfs'],
  ['sshfs', 'sshfs'],
  ['bindfs', 'no mount'],
])('overlapping runs through %s and %s give each file one id, while status reads', async (...ways) => {
  const { site, names, views } = await seenThrough(ways, 120);
  const [runs, reports] = [[], []];
  for (let round = 0; round < 4; round++) {
    const overlapping = Promise.all([...views, ...views].map((view) => view.run('--max-files', 20)));
    reports.push(await views[round % 2].sweeper('status', '--json'));
    runs.push(...(await overlapping));
  }
  expect(runs.filter(({ code }) => code !== 0).map(({ stderr }) => stderr)).toEqual([]);
  for (const { json, stdout, stderr } of reports) {
    expect(json, stderr).toHaveProperty('backlog');
    expect(stdout + stderr).not.toMatch(/corrupt|malformed/);
  }

  expect(await site.sweep()).toMatchObject({ outcome: 'success', pending: 0 });
  const messages = await site.messages();
  expectSound(site, names, messages);
  expect(messages).toHaveLength(names.length);
  const history = await site.ask('history', '--limit', 100);
  expect(history.filter(({ outcome }) => !['success', 'skipped'].includes(outcome))).toEqual([]);
  expect(history.reduce((sum, run) => sum + run.published, 0)).toBe(names.length);
});

test("a run goes on when its mount's cache shows a journal that has been removed", async () => {
  const { site, names, views } = await seenThrough(['sshfs'], 5);
  const holder = await frozenRun(views[0]);
  const [journal, cached] = [site, views[0]].map((each) => each.path('.sweeper', 'state.db-journal'));
  writeFileSync(journal, Buffer.alloc(512));
  await until('the mount to show it', () => existsSync(cached));
  rmSync(journal);
  expect(existsSync(cached)).toBe(true);
  const { json, stderr } = await holder.stop('SIGCONT');
  expect(json, stderr).toMatchObject({ outcome: 'success', published: 5 });
  expectSound(site, names, await site.messages());
});

test.each([
  ['looks like another host', 'bindfs', inOwnPidNamespace],
  ['began on the file server before any run came through a mount', 'no mount', []],
])('a killed holder that %s is taken over only after stallAfter', async (_name, way, through) => {
  const { site, names, views } = await seenThrough([way, 'bindfs'], 5);
  const flags = ['--stall-after', '15s'];
  await killTree(await frozenRun(views[0], through, flags));
  expect(await views[1].sweep()).toMatchObject({ outcome: 'skipped' });

  const attempt = async () => {
    const { json } = await views[1].run(...flags);
    return json.outcome !== 'skipped' && json;
  };
  expect(await until('the takeover', attempt, 120_000, 1000)).toMatchObject({
    outcome: 'success',
    pending: 0,
  });
  expectSound(site, names, await site.messages());
});

test('status through a mount leaves a ledger alone that a run on the file server has open with WAL', async () => {
  const { site, names, views } = await seenThrough(['no mount', 'bindfs'], 5);
  const holder = await frozenRun(views[0]);
  // A frozen run stays frozen for as long as the test needs, so its heartbeat is faked.
  const later = new Date(Date.now() + 600_000);
  utimesSync(`${site.dir}/.sweeper/state.db-wal`, later, later);
  const { code, stdout, stderr } = await views[1].sweeper('status');
  expect([code, stdout + stderr]).toEqual([1, expect.stringContaining('in use on its file server')]);
  expect((await holder.stop('SIGCONT')).json).toMatchObject({ outcome: 'success', published: 5 });
  expect(await views[1].ask('status')).toMatchObject({ backlog: 0 });
  expectSound(site, names, await site.messages());
});

test('a holder that wakes after it was taken over moves no more files and leaves the ledger alone', async () => {
  const { site, names, views } = await seenThrough(['bindfs', 'bindfs'], 5);
  const flags = ['--stall-after', '5s', '--concurrency', 1];
  const holder = await frozenRun(views[0], inOwnPidNamespace, flags);
  // This run drops the holder's journal entries, and takes none of the files.
  const tookOver = async () => (await views[1].run('--settle', '1h')).json.outcome === 'success';
  await until('the takeover', tookOver, 120_000, 1000);
  signalTree(holder, 'SIGCONT');
  expect((await holder.done).json).toMatchObject({
    outcome: 'failed',
    error: expect.stringContaining('lost the run lock'),
  });
  // It was frozen on its way into one rename.
  expect(site.ls('read')).toHaveLength(1);

  await site.sweep();
  expect(await site.ask('replay', '--untracked')).toMatchObject({ published: 1 });
  expectSound(site, names, await site.messages());
});
