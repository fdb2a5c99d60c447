// The schedule and the watcher of one site.
import type { Log } from '../core/log';
import type { Trigger } from '../core/run';
import type { SweepOptions } from '../sweep/options';
import type { SweepReport } from '../sweep/sweep';
import type { Crontab } from './crontab';
import { startSchedule } from './schedule';
import { type SweepResult, Watcher, type WatchOptions } from './watch';

export interface Triggers extends Pick<WatchOptions, 'createWatches'> {
  crontab?: Crontab;
  watch: boolean;
  rescan: number;
}

/** An event can mean a marker, so even a long `settle` must not put the next look off for longer. */
const MAX_EVENT_DELAY_MS = 2000;

function resultOf(report: SweepReport | undefined): SweepResult {
  if (!report) return { is: 'failed' };
  const { record, wakeAt, subfolders, unrecorded } = report;
  const kinds: Partial<Record<string, SweepResult['is']>> = {
    skipped: 'busy',
    partial: 'partial',
    failed: 'failed',
  };
  return { is: kinds[record.outcome] ?? (unrecorded ? 'idle' : 'worked'), wakeAt, subfolders };
}

/** Returns the way to stop them. `wake` never throws, and gives no report if the sweep could not begin. */
export function startTriggers(
  { crontab, watch, rescan, createWatches }: Triggers,
  options: SweepOptions,
  wake: (trigger: Trigger) => Promise<SweepReport | undefined>,
  log: Log,
): () => void {
  const stopSchedule = crontab && startSchedule(crontab, () => void wake('schedule'), log);
  const watching = {
    folder: options.folders.unread,
    delayMs: Math.min(options.settle, MAX_EVENT_DELAY_MS),
    rescanMs: rescan,
    createWatches,
  };
  const watcher = watch ? new Watcher(watching, () => wake('watch').then(resultOf), log) : undefined;
  if (watcher) log.info({ folder: watching.folder }, `Watching ${watching.folder}`);
  return () => {
    stopSchedule?.();
    watcher?.stop();
  };
}
