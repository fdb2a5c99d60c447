export type TargetFolder = 'read' | 'unknown' | 'failed';
export type Folders = Record<'unread' | TargetFolder, string>;

/** What `stat` says about a file, as far as it tells one version from another. */
export interface FileStat {
  size: number;
  mtimeMs: number;
  ctimeMs: number;
  ino: number;
}

/** Nothing at all has happened to the file. */
export function isUnchanged(a: FileStat, b: FileStat): boolean {
  return a.ino === b.ino && a.ctimeMs === b.ctimeMs && a.mtimeMs === b.mtimeMs && a.size === b.size;
}

/** Nothing was written to it. A move changes ctime, and a copy keeps mtime only to the microsecond. */
export function hasSameContent(a: FileStat, b: Pick<FileStat, 'size' | 'mtimeMs'>): boolean {
  return a.size === b.size && Math.abs(a.mtimeMs - b.mtimeMs) < 0.002;
}

/** A done marker to remove once its file has moved, unless it has been made anew since. */
export interface Marker {
  name: string;
  ctimeMs: number;
}

/** One file between its journal entry and its final record: a row of the outbox. */
export interface Claim {
  /** The message id. */
  id: string;
  runId: number;
  /** `claimed`: the move may or may not have happened. `pending`: in `read`, hashed, unconfirmed. */
  state: 'claimed' | 'pending';
  originalName: string;
  /** The move: from the raw name `source` in `from`, to the public name `target` in `to`. */
  from: 'unread' | 'read';
  source: string;
  to: TargetFolder;
  target: string;
  /** The source when it was journalled; once pending, the file that was hashed. */
  stat: FileStat;
  /** Copy, and never touch the source. */
  keep: boolean;
  marker?: Marker;
  sha256?: string;
  /** Why it goes to `unknown` or `failed`. */
  reason?: string;
  replayOf?: string;
}

/** How a claim ends. `gone`: the file left `read` before its message was known to be confirmed. */
export type FileOutcome = 'published' | 'duplicate' | 'unknown' | 'failed' | 'gone';
