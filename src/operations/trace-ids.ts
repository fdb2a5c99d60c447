// Finds files by their ids alone, which takes no listing of `unread`.
import { fileIdStartOf } from '../core/record-id';
import type { SweepOptions } from '../sweep/options';
import { listUploads } from '../sweep/uploads';
import { withReadOnlySite } from './read-only';
import { survey } from './survey';
import { type Trace, traceOfClaim, traceOfEntry, traceOfRow, withResult } from './trace';

/** A record's id finds its file. The places are looked at in the order in which a file passes them. */
export function traceIds(
  options: SweepOptions,
  ids: string[],
  isUnreadStalled: boolean,
): Promise<(Trace | undefined)[]> {
  const { folders } = options;
  return withReadOnlySite(options, async (ledger, pool) => {
    const waiting = new Map<string | undefined, Trace>();
    const listing = listUploads(options, ledger, isUnreadStalled ? [] : ids);
    for await (const page of survey(listing, options, { ledger, pool }, { maxInspected: 0 }))
      for (const entry of page) waiting.set(entry.take?.uploadId, traceOfEntry(entry, folders));
    const claims = ledger.outbox.list();
    return ids.map((id) => {
      const start = fileIdStartOf(id) ?? id;
      const claim = claims.find((each) => each.id.startsWith(start));
      if (claim) return withResult(ledger, traceOfClaim(claim, folders));
      const row = ledger.search.find(id, 100).find((each) => each.id.startsWith(start));
      return row ? withResult(ledger, traceOfRow(row, folders)) : waiting.get(id);
    });
  });
}
