// Wakes a sweep on a schedule. node-cron ticks in UTC, where no hour is skipped or repeated, and each
// tick asks whether a due time has passed. So a tick that is late, or lost to a suspend, is made up once.
import { schedule } from 'node-cron';
import type { Log } from '../core/log';
import { iso } from '../core/text';
import type { Crontab } from './crontab';

const MINUTE = 60_000;

/** Returns the way to stop it. `wake` is called even while an earlier sweep is still running. */
export function startSchedule(crontab: Crontab, wake: () => void, log: Log): () => void {
  let dueAt = 0;
  const plan = () => {
    dueAt = crontab.next(Date.now());
    log.info({ nextRun: iso(dueAt) }, `Next run at ${iso(dueAt)}`);
  };
  const tick = () => {
    if (Date.now() < dueAt) return;
    plan();
    wake();
  };

  plan();
  const relay = (message: string | Error) => log.debug({}, `node-cron: ${message}`);
  const task = schedule(`${crontab.seconds.join()} * * * * *`, tick, {
    timezone: 'UTC',
    missedExecutionTolerance: MINUTE,
    logger: { info: relay, warn: relay, error: relay, debug: relay },
  });

  // When the clock is set back, node-cron would wait for it to reach the old time again.
  let checkedAt = Date.now();
  const clockCheck = setInterval(() => {
    if (Date.now() < checkedAt) {
      plan();
      void task.stop();
      void task.start();
    }
    checkedAt = Date.now();
  }, MINUTE);
  return () => {
    clearInterval(clockCheck);
    void task.destroy();
  };
}
