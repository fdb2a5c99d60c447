// The record of what became of each file: writing it, and the questions a sweep or a prune asks of it.
import type { Claim, Ending, Folders } from '../core/claim';
import { baseOf } from '../core/names';
import type { Sql } from './sqlite';

/** 0: still in its folder, for all the ledger knows. 1: sweeper removed it. 2: found gone or replaced. */
export type Removed = 0 | 1 | 2;

export interface FileRow {
  seq: number;
  id: string;
  runId: number;
  recoveredBy: number | null;
  state: Ending;
  originalName: string;
  folder: keyof Folders;
  target: string;
  size: number;
  mtimeMs: number;
  sha256: string | null;
  destination: string | null;
  reason: string | null;
  replayOf: string | null;
  finishedAt: number;
  removed: Removed;
}

export const SELECT_FILES = `SELECT seq, id, run_id AS runId, recovered_by AS recoveredBy, state,
  original_name AS originalName, folder, target, size, mtime AS mtimeMs, sha256, destination, reason,
  replay_of AS replayOf, finished_at AS finishedAt, removed FROM files`;

export interface Finish {
  state: Ending;
  /** The run that finishes it. */
  runId: number;
  /** Set for a file that could not be moved, and is still in `unread`. */
  stuck?: boolean;
  destination?: string;
  dedupeUntil?: number;
}

/**
 * Rows that nothing needs any more. A failed file's row stays as long as the file does, and with
 * `@pruning` so does a delivered file's, since nothing could prune the file without it.
 */
const EXPIRED = `FROM files WHERE removed IN (0, 1, 2) AND finished_at < @before AND coalesce(dedupe_until, 0) < @now
  AND (removed > 0 OR state IN ('unknown', 'gone') OR (state <> 'failed' AND NOT @pruning))`;

export class Files {
  constructor(private readonly sql: Sql) {}

  add(claim: Claim, finish: Finish): void {
    const folder = finish.stuck ? 'unread' : claim.to;
    const target = finish.stuck ? claim.originalName : claim.target;
    // A stuck file fails again in every run. One row is enough.
    if (finish.stuck) {
      this.sql.run(`DELETE FROM files WHERE state = 'failed' AND folder = ? AND target = ?`, folder, target);
    }
    const base = baseOf(claim.originalName);
    const alias = baseOf(target);
    this.sql.run(
      'INSERT INTO files VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, 0)',
      claim.id,
      claim.runId,
      finish.runId === claim.runId ? null : finish.runId,
      finish.state,
      claim.originalName,
      base,
      alias === base ? null : alias,
      folder,
      target,
      claim.stamp.size,
      claim.stamp.mtimeMs,
      claim.sha256 ?? null,
      finish.destination ?? null,
      claim.reason ?? null,
      claim.replayOf ?? null,
      Date.now(),
      finish.dedupeUntil ?? null,
    );
  }

  /** The id of a message for this name and these bytes, published after `since`. */
  publishedSince(originalName: string, sha256: string, since: number): string | undefined {
    return this.sql.get<{ id: string }>(
      `SELECT id FROM files INDEXED BY files_by_name WHERE base = ? AND substr(sha256, 1, 6) = ?
        AND original_name = ? AND sha256 = ? AND state = 'published' AND finished_at > ? ORDER BY seq DESC`,
      baseOf(originalName),
      sha256.slice(0, 6),
      originalName,
      sha256,
      since,
    )?.id;
  }

  /** Files that reached `folder` before `before` and are thought to be there, a page at a time. */
  *storedBefore(folder: FileRow['folder'], before: number): Generator<FileRow[]> {
    const sql = `${SELECT_FILES} INDEXED BY files_by_age WHERE removed = 0 AND (finished_at, seq) > (?, ?)
      AND finished_at < ? AND folder = ? AND state <> 'gone' ORDER BY finished_at, seq LIMIT 1024`;
    for (let last: FileRow | undefined; ; ) {
      const page: FileRow[] = this.sql.all(sql, last?.finishedAt ?? 0, last?.seq ?? 0, before, folder);
      last = page.at(-1);
      if (!last) return;
      yield page;
    }
  }

  /** Whether a later row names the same place, so that the file there is not this row's to delete. */
  isSuperseded(row: FileRow): boolean {
    const later = 'seq > @seq AND folder = @folder AND target = @target';
    const { seq, folder, target } = row;
    const found = this.sql.get(
      `SELECT 1 FROM files INDEXED BY files_by_name WHERE base = @base AND ${later}
        UNION ALL SELECT 1 FROM files INDEXED BY files_by_alias WHERE alias = @base AND ${later} LIMIT 1`,
      { seq, folder, target, base: baseOf(target) },
    );
    return found !== undefined;
  }

  /** Failed files that have not been returned to `unread`, oldest first. */
  failed(): FileRow[] {
    return this.sql.all(
      `${SELECT_FILES} INDEXED BY files_failed WHERE state = 'failed' AND removed = 0 ORDER BY seq`,
    );
  }

  markRemoved(row: FileRow, removed: Removed): void {
    this.sql.run('UPDATE files SET removed = ? WHERE seq = ?', removed, row.seq);
  }

  countExpired(before: number): number {
    const values = { before, now: Date.now(), pruning: 0 };
    return this.sql.get<{ n: number }>(`SELECT count(*) AS n ${EXPIRED}`, values)?.n ?? 0;
  }

  /** Deletes one page of them, and returns its size. */
  deleteExpired(before: number, pruning: boolean): number {
    const sql = `DELETE FROM files WHERE seq IN (SELECT seq ${EXPIRED} LIMIT 4096)`;
    return this.sql.run(sql, { before, now: Date.now(), pruning: Number(pruning) }).changes;
  }
}
