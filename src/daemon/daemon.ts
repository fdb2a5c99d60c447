// `sweeper run`, staying up: the schedule, the watcher and the HTTP listener around the one sweep.
import { deferred, onAbort } from '../core/async';
import { problemOf } from '../core/errors';
import type { RunRecord, Trigger } from '../core/run';
import { type Address, serve } from '../http/server';
import type { SweepOptions } from '../sweep/options';
import { logRun } from '../sweep/summary';
import { type SweepContext, type SweepReport, sweep } from '../sweep/sweep';
import type { Crontab } from './crontab';
import { startSchedule } from './schedule';
import { type SweepResult, Watcher } from './watch';

export interface DaemonOptions {
  crontab?: Crontab;
  watch: boolean;
  rescan: number;
  listen?: Address;
  /** Told of each run that is entered in the history. */
  onRecord(record: RunRecord): void;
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

/** Resolves after a stop signal, once the last sweep has ended. */
export async function runDaemon(
  { crontab, watch, rescan, listen, onRecord }: DaemonOptions,
  options: SweepOptions,
  context: SweepContext,
): Promise<void> {
  const { log } = context;
  const server = listen && (await serve(listen, options, log));

  const running = new Set<Promise<unknown>>();
  const sweepOnce = async (trigger: Trigger) => {
    try {
      const report = await sweep(options, trigger, context);
      logRun(log, report);
      if (!report.unrecorded) onRecord(report.record);
      return report;
    } catch (error) {
      const { message, hint } = problemOf(error);
      log.error({ hint }, message);
      return undefined;
    }
  };
  const wake = (trigger: Trigger) => {
    const sweeping = sweepOnce(trigger).finally(() => running.delete(sweeping));
    running.add(sweeping);
    return sweeping;
  };

  const stopSchedule = crontab && startSchedule(crontab, () => void wake('schedule'), log);
  const watching = {
    folder: options.folders.unread,
    delayMs: Math.min(options.settle, MAX_EVENT_DELAY_MS),
    rescanMs: rescan,
  };
  const watcher = watch ? new Watcher(watching, () => wake('watch').then(resultOf), log) : undefined;
  if (watcher) log.info({ folder: watching.folder }, `Watching ${watching.folder}`);

  const stopped = deferred();
  onAbort(context.stop.drain, () => {
    stopSchedule?.();
    watcher?.stop();
    stopped.resolve();
  });
  await stopped.promise;
  await Promise.all(running);
  server?.close();
}
