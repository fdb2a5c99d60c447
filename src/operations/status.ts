// The state of things, for `status`, `metrics` and the daemon's health check.
import { Fault, type Problem } from '../core/errors';
import { publicName } from '../core/names';
import { describeHolder, type Holder, type RunRecord } from '../core/run';
import { formatDuration, iso, plural } from '../core/text';
import type { Ledger } from '../ledger/ledger';
import { requireUnread } from '../spool/folders';
import { listAll } from '../spool/list';
import type { Pool } from '../spool/pool';
import { stallProblem } from '../sweep/lock';
import type { Rules, Site } from '../sweep/options';
import { listUnread, takeSnapshot } from '../sweep/snapshot';
import { withReadOnlySite } from './read-only';

export interface Health {
  healthy: boolean;
  /** Why it is not healthy. */
  problems: Problem[];
  /** The live holder of the run lock. */
  holder:
    | (Omit<Holder, 'startedAt' | 'heartbeatAt'> & {
        startedAt: string;
        heartbeatAt: string;
        stalled: boolean;
      })
    | null;
  /** The last sweep that got the lock and has ended. */
  lastRun: RunRecord | null;
}

export interface Status extends Health {
  /** What wants a look, though sweeping goes on. */
  warnings: Problem[];
  lastSuccessAt: string | null;
  backlog: number;
  /** By arrival (ctime). */
  oldest: { name: string; since: string } | null;
  pending: number;
  failed: number;
  /** Newest first. */
  recentRuns: RunRecord[];
  totals: Record<string, number>;
}

const RECENT_RUNS = 40;
const LONG_WAIT_MS = 3_600_000;

export function readHealth(ledger: Ledger, site: Site): Health {
  const lock = ledger.lockState();
  const stall = lock?.alive ? stallProblem(lock.holder, site.stallAfter) : undefined;
  const problems = stall ? [stall] : [];
  // No run has recorded it yet, but a row with no live process is a crash.
  const dead = lock && !lock.alive ? ledger.runs.get(lock.holder.runId) : undefined;
  const lastRun = dead ? { ...dead, outcome: 'crashed' as const } : (ledger.runs.listReal(1)[0] ?? null);
  if (lastRun?.outcome === 'crashed') {
    problems.push({
      message: `The last run crashed: ${dead && lock ? describeHolder(lock.holder) : `run ${lastRun.runId}`} was killed`,
      hint: 'Nothing is lost, and the next run takes over. If it recurs, look for a memory or time limit.',
    });
  }
  if (lastRun?.outcome === 'failed')
    problems.push({ message: `The last run (${lastRun.runId}) failed`, hint: lastRun.error ?? '' });
  try {
    requireUnread(site.folders.unread);
  } catch (error) {
    if (!(error instanceof Fault)) throw error;
    problems.push({ message: error.message, hint: error.hint });
  }
  const holder = lock?.alive
    ? {
        ...lock.holder,
        startedAt: iso(lock.holder.startedAt),
        heartbeatAt: iso(lock.holder.heartbeatAt),
        stalled: !!stall,
      }
    : null;
  return { healthy: problems.length === 0, problems, holder, lastRun };
}

async function readBacklog(
  ledger: Ledger,
  pool: Pool,
  options: Site & Rules,
): Promise<Pick<Status, 'backlog' | 'oldest'>> {
  const listing = await listUnread(options);
  const { names, stats, order } = await takeSnapshot(
    listing.names,
    { ...options, doneMarker: undefined },
    { pool, kept: ledger.kept },
  );
  let oldest: number | undefined;
  for (const index of order) {
    if (stats.kind(index) !== 'denied' && (oldest === undefined || stats.ctime(index) < stats.ctime(oldest)))
      oldest = index;
  }
  return {
    backlog: order.length,
    oldest:
      oldest === undefined
        ? null
        : { name: publicName(names[oldest] as string), since: iso(stats.ctime(oldest)) },
  };
}

function warningsOf(
  { lastRun, holder }: Health,
  { oldest, pending, failed }: Pick<Status, 'oldest' | 'pending' | 'failed'>,
): Problem[] {
  const warnings: Problem[] = [];
  const waitedMs = oldest ? Date.now() - Date.parse(oldest.since) : 0;
  if (oldest && waitedMs > LONG_WAIT_MS && !holder) {
    const isUnswept = !lastRun || lastRun.startedAt < oldest.since;
    warnings.push({
      message: `A file has waited for ${formatDuration(waitedMs)}${isUnswept ? ', and no run has been recorded since it came' : ''}`,
      hint: isUnswept ? 'Check that sweeper is still being started.' : '`sweeper run --dry-run` says why.',
    });
  }
  if (lastRun?.outcome === 'partial')
    warnings.push({ message: `The last run (${lastRun.runId}) was partial`, hint: lastRun.error ?? '' });
  if (pending && !holder)
    warnings.push({
      message: `${plural(pending, 'file')} pending`,
      hint: 'The next run sends what is pending first.',
    });
  if (failed) {
    warnings.push({
      message: `${plural(failed, 'file')} in failed`,
      hint: '`sweeper trace <name>` says why; `sweeper replay --failed` tries again.',
    });
  }
  return warnings;
}

export function readStatus(options: Site & Rules): Promise<Status> {
  return withReadOnlySite(options, async (ledger, pool) => {
    const health = readHealth(ledger, options);
    const backlog = await readBacklog(ledger, pool, options).catch((error) => {
      if (!(error instanceof Fault && error.kind === 'disk')) throw error;
      if (health.healthy) health.problems.push({ message: error.message, hint: error.hint });
      health.healthy = false;
      return { backlog: 0, oldest: null };
    });
    const pending = ledger.outbox.count();
    const failed = (await listAll(options.folders.failed)).length;
    const { lastSuccessAt, ...totals } = Object.fromEntries(ledger.runs.totals());
    return {
      ...health,
      warnings: warningsOf(health, { ...backlog, pending, failed }),
      lastSuccessAt: lastSuccessAt ? iso(lastSuccessAt) : null,
      ...backlog,
      pending,
      failed,
      recentRuns: ledger.runs.listReal(RECENT_RUNS),
      totals,
    };
  });
}
