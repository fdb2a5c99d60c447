import { chmodSync, existsSync, mkdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { isFrozen, Site } from '../support/site.mjs';
import { Database } from '../support/sqlite.mjs';
import { sleep, until } from '../support/util.mjs';

function isBeingWritten(site) {
  const db = new Database(ledgerOf(site), { timeout: 0 });
  try {
    db.exec('BEGIN IMMEDIATE');
    return false;
  } catch {
    return true;
  } finally {
    db.close();
  }
}

/** A first run, frozen before its first move and outside any transaction. */
async function frozenRun(site) {
  const run = site.startRun(site.shim({ STOP_AT: 'rename' }));
  await until('the run to stop', () => isFrozen(run));
  if (!isBeingWritten(site)) return run;
  // It was in the middle of a heartbeat.
  await run.stop('SIGKILL');
  rmSync(join(site.dir, '.sweeper'), { recursive: true });
  return frozenRun(site);
}

const outcomes = async (site) => (await site.ask('history')).map((run) => run.outcome);
const ledgerOf = (site) => join(site.dir, '.sweeper/state.db');

test('ten runs started together on a new ledger send nothing twice', async () => {
  const site = new Site();
  const names = site.dropMany(1000);
  const runs = await Promise.all(Array.from({ length: 10 }, () => site.run('--log-level', 'warn')));
  expect(runs.map(({ code, stderr }) => [code, stderr])).toEqual(Array(10).fill([0, '']));
  const messages = await site.messages();
  expect(messages).toHaveLength(1000);
  site.expectDelivered(names, messages);
  await site.sweep();
  expect(await outcomes(site)).toHaveLength(11);
});

test('a frozen holder keeps the lock, and is named once it is stalled', async () => {
  const site = new Site();
  site.dropMany(3);
  const holder = await frozenRun(site);

  expect(await site.sweep()).toMatchObject({ runId: 2, outcome: 'skipped' });
  expect(await site.ask('status')).toMatchObject({
    healthy: true,
    holder: { runId: 1, pid: holder.child.pid, stalled: false },
  });
  expect(await site.ask('prune', '--older-than', '0')).toMatchObject({ outcome: 'skipped' });
  expect(await site.ask('replay', '--match', '*')).toMatchObject({ outcome: 'skipped' });

  for (const command of [['run', '--once'], ['status']]) {
    const { code, stdout, stderr } = await site.sweeper(...command, '--stall-after', '200ms');
    expect([code, stdout + stderr]).toEqual([1, expect.stringContaining(`pid ${holder.child.pid}`)]);
    expect(stdout + stderr).toMatch(/no\s+progress/);
  }
  await holder.stop('SIGCONT');
  expect(holder.json).toMatchObject({ outcome: 'success', published: 3 });
});

test('a run is skipped and later recorded even if the holder froze inside a transaction', async () => {
  const site = new Site();
  site.dropMany(1);
  const holder = await frozenRun(site);
  const db = new Database(ledgerOf(site)).exec('BEGIN IMMEDIATE');
  expect(await site.sweep()).toMatchObject({ runId: null, outcome: 'skipped' });
  db.close();
  await holder.stop('SIGCONT');
  await site.sweep();
  expect(await outcomes(site)).toEqual(['success', 'skipped', 'success']);
});

test('the run after a kill proceeds at once and records the crash', async () => {
  const site = new Site();
  const names = site.dropMany(3);
  await (await frozenRun(site)).stop('SIGKILL');
  const status = await site.sweeper('status', '--json');
  expect([status.code, status.json.holder, status.json.lastRun.outcome]).toEqual([1, null, 'crashed']);

  await site.sweep();
  expect(await outcomes(site)).toEqual(['success', 'crashed']);
  site.expectDelivered(names, await site.messages());
  expect((await site.sweeper('status')).code).toBe(0);
});

test('a holder whose lock file was deleted stops when another run has taken over', async () => {
  const site = new Site();
  const names = site.dropMany(3);
  const holder = await frozenRun(site);
  rmSync(`${ledgerOf(site)}.lock`);
  await site.sweep();
  await holder.stop('SIGCONT');
  expect([holder.code, holder.json.error]).toEqual([1, expect.stringContaining('lost the run lock')]);
  site.expectDelivered(names, await site.messages());
});

test('heartbeats and signals get through while a huge file is hashed', async () => {
  const site = new Site({ STALL_AFTER: '2s' });
  truncateSync(site.drop('huge.txt', ''), 2 ** 39);
  const run = site.startRun();
  await until('the claim', () => site.ls('read').length);
  await sleep(2500);
  expect(await site.ask('status')).toMatchObject({ healthy: true, holder: { stalled: false } });
  await run.stop('SIGTERM');
  expect([run.code, run.json]).toMatchObject([143, { outcome: 'interrupted', pending: 1 }]);
});

test('a hung file call stops the heartbeat, and two signals still end the process', async () => {
  const site = new Site({ STALL_AFTER: '1s' });
  truncateSync(site.drop('big.txt', ''), 2 ** 24);
  const run = site.startRun(site.shim({ HANG_AT: 'pread64' }));
  await until('the stall', async () => (await site.ask('status')).holder?.stalled);
  run.kill('SIGINT');
  await run.stop('SIGTERM');
  expect(await site.sweep()).toMatchObject({ published: 1, recovered: 1 });
});

test.each([
  ['corrupt', (site) => writeFileSync(ledgerOf(site), 'not a database, '.repeat(500)), /corrupt.*backup/],
  ['newer', (site) => site.sql('PRAGMA user_version = 99'), /newer version.*Upgrade/],
  ["another program's", (site) => site.sql('PRAGMA application_id = 7'), /another program's database/],
  ['read-only', (site) => chmodSync(ledgerOf(site), 0o444), /read-only.*write to it/],
  [
    'read-only lock file of a',
    (site) => chmodSync(`${ledgerOf(site)}.lock`, 0o444),
    /read-only.*write to it/,
  ],
])('a %s ledger gives a clear error, and nothing moves', async (_name, damage, error) => {
  const site = new Site();
  site.dropPrivileges();
  await site.sweep();
  damage(site);
  const before = readFileSync(ledgerOf(site));
  site.drop('a.txt');
  const { code, json } = await site.run();
  expect([code, json.outcome, json.error]).toEqual([1, 'failed', expect.stringMatching(error)]);
  expect(site.ls('unread')).toEqual(['a.txt']);
  expect(readFileSync(ledgerOf(site)).equals(before)).toBe(true);
  expect((await site.sweeper('check')).code).toBe(1);
});

test('on a network file system the ledger does not use WAL, and says so', async () => {
  const site = new Site();
  await site.sweep();
  expect(site.sql('PRAGMA journal_mode')).toEqual([{ journal_mode: 'wal' }]);
  site.drop('a.txt');
  const { logs, json } = await site.run(site.shim({ NFS: 1 }));
  expect(json.published).toBe(1);
  expect(logs[0]).toMatchObject({ level: 'warn', msg: expect.stringContaining('network file system (NFS)') });
  expect((await site.run('--log-level', 'warn', site.shim({ NFS: 1 }))).stderr).toBe('');
  // Nor does the file server itself go back to WAL.
  await site.sweep();
  expect(site.sql('PRAGMA journal_mode')).toEqual([{ journal_mode: 'delete' }]);
});

test('a missing unread is an error, and nothing is created', async () => {
  const site = new Site();
  rmSync(site.path('unread'), { recursive: true });
  const { code, stderr } = await site.run();
  expect([code, stderr]).toEqual([2, expect.stringMatching(/unread does not exist\n.*Mount/)]);
  expect(existsSync(join(site.dir, '.sweeper'))).toBe(false);
  expect((await site.sweeper('status')).code).toBe(1);
  mkdirSync(site.path('unread'));
  await site.sweep();
});
