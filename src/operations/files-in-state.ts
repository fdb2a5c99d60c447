// The files that an operator may have to see to, each with its reason.
import { existsSync } from 'node:fs';
import type { SweepOptions } from '../sweep/options';
import { listUnread } from '../sweep/snapshot';
import { type OpenSite, withReadOnlySite } from './read-only';
import { survey } from './survey';
import { newestFirst, type Trace, traceOfClaim, traceOfEntry, traceOfRow, withResult } from './trace';

export const LISTED_STATES = ['waiting', 'pending', 'failed'] as const;
export type ListedState = (typeof LISTED_STATES)[number];

/** In the order in which a run would take them. */
async function waiting(options: SweepOptions, site: OpenSite, limit: number): Promise<Trace[]> {
  const found: Trace[] = [];
  const listing = await listUnread(options, site.ledger);
  for await (const page of survey(listing, options, site, { maxInspected: Math.min(limit, 2048) })) {
    for (const trace of page.map((entry) => traceOfEntry(entry, options.folders)))
      if (trace.state === 'waiting') found.push(trace);
    if (found.length >= limit) break;
  }
  return found;
}

/** Those in `failed` that nobody has taken away, and those whose result failed. Newest first. */
function failed({ folders }: SweepOptions, { ledger }: OpenSite, limit: number): Trace[] {
  const found: Trace[] = [];
  for (const row of ledger.files.failed().reverse()) {
    const trace = traceOfRow(row, folders);
    if (existsSync(trace.path) && found.push(trace) === limit) break;
  }
  const answered = ledger.results
    .failedFiles(limit)
    .map((row) => withResult(ledger, traceOfRow(row, folders)));
  return [...found, ...answered].sort(newestFirst);
}

export function filesInState(options: SweepOptions, state: ListedState, limit: number): Promise<Trace[]> {
  return withReadOnlySite(options, async (ledger, pool) => {
    if (state === 'pending')
      return ledger.outbox
        .list()
        .slice(0, limit)
        .map((claim) => traceOfClaim(claim, options.folders));
    return (await (state === 'waiting' ? waiting : failed)(options, { ledger, pool }, limit)).slice(0, limit);
  });
}
