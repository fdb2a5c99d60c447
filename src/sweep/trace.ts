// What became of a file, from the three places it can be known: `unread`, the outbox, the record.
import type { Claim, Ending, Folders } from '../core/claim';
import { matcher } from '../core/globs';
import { baseOf, publicName } from '../core/names';
import { iso } from '../core/text';
import type { FileRow } from '../ledger/files';
import type { Ledger } from '../ledger/ledger';
import { isFolder } from '../spool/folders';
import type { Pool } from '../spool/pool';
import { asOnlooker } from './onlooker';
import type { Rules, Site } from './options';
import { listUnread, takeSnapshot } from './snapshot';
import { triage } from './triage';

export interface Trace {
  state: Ending | 'pending' | 'waiting';
  originalName: string;
  /** The message id. A file still in `unread` has none. */
  id?: string;
  runId?: number;
  /** The run that finished what `runId` began. */
  recoveredBy?: number;
  /** When it reached this state. */
  at?: string;
  folder: keyof Folders;
  fileName: string;
  path: string;
  size: number;
  sha256?: string;
  destination?: string;
  reason?: string;
  replayOf?: string;
  /** Sweeper has since pruned the file, or returned it to `unread`. */
  removed?: boolean;
}

const placeIn = (folders: Folders, folder: keyof Folders, fileName: string) => ({
  folder,
  fileName,
  path: `${folders[folder]}/${fileName}`,
});

export function traceOfRow(row: FileRow, folders: Folders): Trace {
  return {
    state: row.state,
    originalName: row.originalName,
    id: row.id,
    runId: row.runId,
    recoveredBy: row.recoveredBy ?? undefined,
    at: iso(row.finishedAt),
    ...placeIn(folders, row.folder, row.target),
    size: row.size,
    sha256: row.sha256 ?? undefined,
    destination: row.destination ?? undefined,
    reason: row.reason ?? undefined,
    replayOf: row.replayOf ?? undefined,
    removed: row.removed === 1 || undefined,
  };
}

export function traceOfClaim(claim: Claim, folders: Folders): Trace {
  const { originalName, id, runId, sha256, replayOf } = claim;
  return {
    state: 'pending',
    originalName,
    id,
    runId,
    ...placeIn(folders, claim.to, claim.target),
    size: claim.stamp.size,
    sha256,
    replayOf,
  };
}

async function traceWaiting(
  names: string[],
  options: Site & Rules,
  ledger: Ledger,
  pool: Pool,
): Promise<Trace[]> {
  const snapshot = await takeSnapshot(names, options, { pool, kept: ledger.kept });
  if (!snapshot.order.length) return [];
  const fateOf = triage(snapshot, options, 0);
  return Array.from(snapshot.order, (index): Trace => {
    const fate = fateOf(index);
    const originalName = publicName(fate.name);
    const { size, ctimeMs } = snapshot.stamps.at(index);
    const reason = fate.is === 'wait' ? fate.reason : 'no run has taken it yet';
    return {
      state: 'waiting',
      originalName,
      at: iso(ctimeMs),
      ...placeIn(options.folders, 'unread', originalName),
      size,
      reason,
    };
  });
}

/** Newest first. The query is a glob only if no file has it as its very name. */
export function trace(given: string, limit: number, options: Site & Rules): Promise<Trace[]> {
  const { folders } = options;
  const home = Object.values(folders)
    .sort((a, b) => b.length - a.length)
    .find((folder) => given.startsWith(`${folder}/`));
  const query = home ? given.slice(home.length + 1) : given;

  return asOnlooker(options, async (ledger, pool) => {
    const gather = async (names: string[], isWanted: (name: string) => boolean, rows: FileRow[]) => [
      ...(await traceWaiting(names.slice(0, limit), options, ledger, pool)),
      ...ledger.outbox
        .list()
        .filter((claim) => [claim.id, claim.originalName, claim.target].some(isWanted))
        .map((claim) => traceOfClaim(claim, folders)),
      ...rows.map((row) => traceOfRow(row, folders)),
    ];

    // One look in `unread`, where a listing could take seconds.
    const inside = query.split('/').every((part) => part !== '' && part !== '..') ? [query] : [];
    const isNamed = (name: string) =>
      [name, baseOf(name)].some((each) => each.toLowerCase() === query.toLowerCase());
    const exact = await gather(inside, isNamed, ledger.search.find(query, limit));
    if (exact.length || !/[*?[{(]/.test(query)) return exact.slice(0, limit);

    const matches = matcher([query]);
    const waiting = isFolder(folders.unread)
      ? (await listUnread(options)).names.filter((name) => matches(publicName(name)))
      : [];
    return (await gather(waiting, matches, ledger.search.glob(matches, limit))).slice(0, limit);
  });
}
