// `expectEvery`: notices the file that never came.
import type { Problem } from '../core/errors';
import { formatDuration, iso } from '../core/text';
import type { Ledger } from '../ledger/ledger';

export interface Expectation {
  expectEveryMs: number;
  lastDeliveryAt: string | null;
  overdue: boolean;
}

/** Until something has been delivered, the time counts from the first run. */
export function readExpectation(
  { runs }: Ledger,
  expectEveryMs: number,
): { expectation: Expectation; problem?: Problem } {
  const last = runs.lastDeliveryAt();
  const quietMs = Date.now() - (last ?? runs.firstRunAt() ?? Date.now());
  const overdue = quietMs > expectEveryMs;
  const expectation = { expectEveryMs, lastDeliveryAt: last ? iso(last) : null, overdue };
  if (!overdue) return { expectation };
  const problem = {
    message: `Nothing has been delivered for ${formatDuration(quietMs)}, and expectEvery is ${formatDuration(expectEveryMs)}`,
    hint: 'If no file is waiting, ask its producer. If one is, `sweeper run --dry-run` says why.',
  };
  return { expectation, problem };
}
