// Wakes a sweep on a schedule. node-cron ticks in UTC, where no hour is skipped or repeated, and each
// tick asks whether a due time has passed. So a tick that is late, or lost to a suspend, is made up once.
import { schedule } from 'node-cron';
import type { Log } from '../core/log';
import { iso } from '../core/text';
import type { Crontab } from './crontab';

/** Returns the way to stop it. `wake` is called even while an earlier sweep is still running. */
export function startSchedule(crontab: Crontab, wake: () => void, log: Log): () => void {
  let plannedAt = 0;
  let dueAt = 0;
  const plan = () => {
    plannedAt = Date.now();
    dueAt = crontab.next(plannedAt);
    log.info({ nextRun: iso(dueAt) }, `Next run at ${iso(dueAt)}`);
  };
  const tick = () => {
    const due = Date.now() >= dueAt;
    // Also when the clock has been set back.
    if (due || Date.now() < plannedAt) plan();
    if (due) wake();
  };

  plan();
  const relay = (message: string | Error) => log.debug({}, `node-cron: ${message}`);
  const task = schedule(`${crontab.seconds.join()} * * * * *`, tick, {
    timezone: 'UTC',
    missedExecutionTolerance: 60_000,
    logger: { info: relay, warn: relay, error: relay, debug: relay },
  });
  return () => void task.destroy();
}
