// A run's one line in the log.
import type { Log } from '../core/log';
import { describeHolder, isWakeUp, type RunRecord } from '../core/run';
import { formatCount, formatDuration, plural } from '../core/text';
import type { RunReport } from './lock';

const COUNTS = [
  'published',
  'records',
  'rejected',
  'recovered',
  'duplicates',
  'unknown',
  'failed',
  'pending',
  'waiting',
] as const;

export function describeCounts(record: RunRecord): string {
  const parts = COUNTS.filter((name) => record[name]).map((name) =>
    name === 'records' || name === 'duplicates'
      ? plural(record[name], name.slice(0, -1))
      : `${formatCount(record[name])} ${name}`,
  );
  return parts.join(', ') || (record.outcome === 'success' ? 'nothing to do' : 'nothing moved');
}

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
