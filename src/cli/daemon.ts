// `sweeper run`, staying up: the triggers and the HTTP listener around the one sweep.
import type { Config } from '../config/load';
import { located } from '../config/settings';
import { deferred, onAbort } from '../core/async';
import { problemOf } from '../core/errors';
import type { Trigger } from '../core/run';
import { requireUnread } from '../spool/folders';
import { type SweepReport, sweep } from '../sweep/sweep';
import { Crontab } from '../triggers/crontab';
import { startSchedule } from '../triggers/schedule';
import { type Aftermath, Watcher } from '../triggers/watch';
import { serve } from './http';
import { logRun } from './summary';
import { startSweeping } from './sweeping';
import { printJson } from './terminal';

/** An event can mean a marker, so even a long `settle` must not put the next look off for longer. */
const MOST_EVENT_DELAY_MS = 2000;

function aftermathOf(report: SweepReport | undefined): Aftermath {
  if (!report) return { is: 'failed' };
  const { record, wakeAt, subfolders, unrecorded } = report;
  const kinds: Partial<Record<string, Aftermath['is']>> = {
    skipped: 'busy',
    partial: 'troubled',
    failed: 'failed',
  };
  return { is: kinds[record.outcome] ?? (unrecorded ? 'idle' : 'worked'), wakeAt, subfolders };
}

export function readSchedule({ values, origins }: Config): Crontab | undefined {
  const { schedule, timezone } = values;
  return schedule
    ? located(origins.schedule ?? 'schedule', () => new Crontab(schedule, timezone))
    : undefined;
}

export async function runDaemon(config: Config, json: boolean): Promise<void> {
  const { values, options } = config;
  const crontab = readSchedule(config);
  requireUnread(options.folders.unread);
  const world = startSweeping(config, true);
  const { log } = world;
  const server = values.listen && (await serve(values.listen, options, log));

  const running = new Set<Promise<unknown>>();
  const sweepOnce = async (trigger: Trigger) => {
    try {
      const report = await sweep(options, trigger, world);
      logRun(log, report);
      if (json && !report.unrecorded) printJson(report.record);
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
    delayMs: Math.min(values.settle, MOST_EVENT_DELAY_MS),
    rescanMs: values.rescan,
  };
  const watcher = values.watch
    ? new Watcher(watching, () => wake('watch').then(aftermathOf), log)
    : undefined;
  if (watcher) log.info({ folder: watching.folder }, `Watching ${watching.folder}`);

  const stopped = deferred();
  onAbort(world.stop.drain, () => {
    stopSchedule?.();
    watcher?.stop();
    stopped.resolve();
  });
  await stopped.promise;
  await Promise.all(running);
  server?.close();
  await world.close();
  log.info({ signal: world.stop.received }, `Stopped by ${world.stop.received}`);
}
