import type { RunRecord } from '../core/run';
import { Ledger } from '../ledger/ledger';
import type { Site } from '../sweep/options';
import { type Trace, traceOfClaim, traceOfRow, withResult } from './trace';

export interface RunWithFiles {
  run: RunRecord;
  files: Trace[];
  /** There are files beyond the limit. */
  hasMore: boolean;
}

/** Undefined if the ledger has no such run. */
export function readRun(
  { state, folders }: Site,
  runId: number,
  limit: number,
): Promise<RunWithFiles | undefined> {
  return Ledger.read(state, (ledger) => {
    const run = ledger.runs.get(runId);
    if (!run) return undefined;
    const pending = ledger.outbox.list().filter((claim) => claim.runId === runId);
    const found = [
      ...ledger.search.ofRun(runId, limit + 1).map((row) => traceOfRow(row, folders)),
      ...pending.map((claim) => traceOfClaim(claim, folders)),
    ];
    const files = found.slice(0, limit).map((each) => withResult(ledger, each));
    return { run, files, hasMore: found.length > limit };
  });
}
