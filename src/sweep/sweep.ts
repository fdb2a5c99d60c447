// The sweep: lock, recover, snapshot, deliver, prune, record.
// `run --once`, the schedule and the watcher all call this one function.
import type { Publisher } from '../broker/publish/publisher';
import { pathOf, publicName } from '../core/names';
import type { Trigger } from '../core/run';
import { requireUnread } from '../spool/folders';
import type { Listing } from '../spool/list';
import { type RunReport, underLock } from './lock';
import type { SweepOptions } from './options';
import { prune } from './prune';
import { recover } from './recover';
import type { Run, RunContext } from './run';
import { listUnread, takeSnapshot } from './snapshot';

export interface SweepContext extends RunContext {
  /** Called only by a run that has work. */
  publisher(): Promise<Publisher>;
}

export interface SweepReport extends RunReport {
  /** The subfolders of `unread` that were read, if the run got that far. */
  subfolders?: (string | Buffer)[];
}

function warnOfUnreadable(run: Run, { unreadable }: Listing): void {
  const hint = 'Give the user that runs sweeper access to it, or add it to ignore.';
  for (const { name, cause } of unreadable) {
    const folder = publicName(name);
    run.log.warn({ runId: run.id, folder, hint }, `Cannot read the subfolder ${folder}: ${cause}`);
  }
}

export async function sweep(
  options: SweepOptions,
  trigger: Trigger,
  context: SweepContext,
): Promise<SweepReport> {
  const { folders } = options;
  let subfolders: SweepReport['subfolders'];
  // Before the lock, which would create a ledger on the empty mount point.
  requireUnread(folders.unread);

  const report = await underLock(options, trigger, context, async (run) => {
    const pending = await recover(run, folders);

    const listedAt = Date.now();
    const listing = await listUnread(options, run.halt);
    subfolders = listing.subfolders.map((name) => pathOf(folders.unread, name));
    warnOfUnreadable(run, listing);
    const snapshot = await takeSnapshot(listing.names, options, {
      pool: run.pool,
      kept: run.ledger.kept,
      signal: run.halt,
      listedAt,
    });
    run.counts.snapshot = snapshot.order.length;
    run.counts.waiting = snapshot.order.length;

    if (pending.length || snapshot.order.length) {
      // Loaded only now: most runs have nothing to deliver, and start-up is all they cost.
      const [{ deliver }, publisher] = await Promise.all([import('./deliver'), context.publisher()]);
      publisher.begin(context.stop.abort);
      await deliver(run, options, publisher, { pending, snapshot, patient: trigger !== 'watch' });
      await run.indexNames();
    }

    await prune(run, folders, { files: options.retention, rows: options.historyRetention });
  });
  return { ...report, subfolders };
}
