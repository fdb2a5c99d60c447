// A run's one line in the log.
import type { Log } from '../core/log';
import { describeCounts, describeHolder, isWakeUp } from '../core/run';
import { formatDuration } from '../core/text';
import type { RunReport } from './lock';

export function logRun(log: Log, { record, problem, holder, unrecorded }: RunReport): void {
  const name = `Run${record.runId === null || unrecorded ? '' : ` ${record.runId}`}`;
  const { outcome } = record;
  if (outcome === 'skipped') {
    if (problem) log.error({ ...record, holder, hint: problem.hint }, `${name} skipped. ${problem.message}`);
    else
      log[isWakeUp(record.trigger) ? 'debug' : 'info'](
        { ...record, holder },
        `${name} skipped: ${holder ? describeHolder(holder) : 'another run'} has the lock`,
      );
    return;
  }
  const summary = `${name}: ${outcome} in ${formatDuration(record.durationMs)}, ${describeCounts(record)}`;
  if (outcome === 'success') log[unrecorded ? 'debug' : 'info'](record, summary);
  else if (outcome === 'failed' && problem)
    log.error({ ...record, hint: problem.hint }, `${summary}. ${problem.message}`);
  else log.warn(record, summary);
}
