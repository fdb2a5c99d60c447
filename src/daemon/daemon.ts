// `sweeper run`, staying up: the schedule, the watcher and the HTTP listener around the one sweep.
import { deferred, onAbort } from '../core/async';
import { problemOf } from '../core/errors';
import type { RunRecord, Trigger } from '../core/run';
import { type Listener, serve } from '../http/server';
import type { SweepOptions } from '../sweep/options';
import { logRun } from '../sweep/summary';
import { type SweepContext, sweep } from '../sweep/sweep';
import { startTriggers, type Triggers } from './triggers';

export interface DaemonOptions extends Triggers {
  listener?: Listener;
  /** Told of each run that is entered in the history. */
  onRecord(record: RunRecord): void;
}

/** Resolves after a stop signal, once the last sweep has ended. */
export async function runDaemon(
  { listener, onRecord, ...triggers }: DaemonOptions,
  options: SweepOptions,
  context: SweepContext,
): Promise<void> {
  const { log } = context;
  const server = listener && (await serve(listener, { options }, log));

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

  const started = startTriggers({ ...triggers, takesUploads: !!listener?.tokens.all }, options, wake, log);
  server?.onUpload(started.onUpload);
  const stopped = deferred();
  onAbort(context.stop.drain, () => {
    started.stop();
    stopped.resolve();
  });
  await stopped.promise;
  await Promise.all(running);
  await server?.close();
}
