// What became of a file, from the three places it can be known: `unread`, the outbox, the record.
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Claim, FileOutcome, Folders } from '../core/claim';
import { matcher } from '../core/globs';
import { baseOf, below, escapeGlob, foldName, isPlain, publicName } from '../core/names';
import { iso } from '../core/text';
import type { FileRow } from '../ledger/files';
import type { Ledger } from '../ledger/ledger';
import { isFolder } from '../spool/folders';
import type { Pool } from '../spool/pool';
import type { Rules, Site } from '../sweep/options';
import { listUnread, takeSnapshot } from '../sweep/snapshot';
import { triage } from '../sweep/triage';
import { withReadOnlySite } from './read-only';

export interface Trace {
  state: FileOutcome | 'pending' | 'waiting';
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
    size: claim.stat.size,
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
    const { size, ctimeMs } = snapshot.stats.at(index);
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

/** A path into one of the folders becomes the name within it. */
function nameIn(folders: Folders, given: string): string {
  const path = given.includes('/') ? resolve(given) : '';
  const innermostFirst = Object.values(folders).sort((a, b) => b.length - a.length);
  const name = innermostFirst.map((folder) => below(folder, path)).find((each) => each !== undefined);
  return name ?? given.replace(/^(unread|read|unknown|failed)\//, '');
}

/** Newest first. The query is a glob only if no file has it as its very name. */
export function trace(given: string, limit: number, options: Site & Rules): Promise<Trace[]> {
  const { folders } = options;
  const queries = [...new Set([given, nameIn(folders, given)])];

  return withReadOnlySite(options, async (ledger, pool) => {
    const claims = ledger.outbox.list();
    let listed: string[] | undefined;
    const gather = async (isWanted: (name: string) => boolean, rows: FileRow[], mayBeWaiting: boolean) => {
      const pending = claims.filter((claim) => [claim.id, claim.originalName, claim.target].some(isWanted));
      const known = [
        ...pending.map((claim) => traceOfClaim(claim, folders)),
        ...rows.map((row) => traceOfRow(row, folders)),
      ];
      // Listing a large backlog takes seconds, so a question that has its answer is spared it.
      if ((known.length && !mayBeWaiting) || !isFolder(folders.unread)) return known.slice(0, limit);
      listed ??= (await listUnread(options)).names;
      const waiting = listed.filter((name) => isWanted(publicName(name))).slice(0, limit);
      return [...(await traceWaiting(waiting, options, ledger, pool)), ...known].slice(0, limit);
    };

    for (const query of queries) {
      const isNamed = (name: string) =>
        [name, baseOf(name)].some((each) => foldName(each) === foldName(query));
      const exact = await gather(
        isNamed,
        ledger.search.find(query, limit),
        existsSync(join(folders.unread, query)),
      );
      if (exact.length) return exact;
    }
    // The ledger's index folds only ASCII, so any other name is also looked for as a glob.
    const globs = queries.flatMap((query) => [
      ...(/[*?[{(]|\/$/.test(query) ? [query] : []),
      ...(isPlain(query) ? [] : [escapeGlob(query)]),
    ]);
    if (!globs.length) return [];
    const matches = matcher(globs);
    return gather(matches, ledger.search.glob(matches, limit), true);
  });
}
