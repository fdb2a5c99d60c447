// What was in `unread` at one moment, in the order in which it is to be worked through.
import { yieldToEventLoop } from '../core/async';
import { markerName } from '../core/markers';
import { naturalOrder } from '../core/natural-order';
import type { Kept } from '../ledger/kept';
import { type Listing, list } from '../spool/list';
import type { Pool } from '../spool/pool';
import type { FileStats } from '../spool/stat';
import type { Rules, Site } from './options';

/** The number of files from which memory matters more than the time spent collecting garbage. */
const LARGE = 20_000;

export interface Snapshot {
  /** Raw names. `stats` and `markers` go by the same index. */
  names: string[];
  stats: FileStats;
  markers?: FileStats;
  /** The entries that `keep` has taken in an earlier version. */
  takenBefore: Set<number>;
  /** The indexes of the entries that are work, sorted. */
  order: Uint32Array;
  /** When the listing began, if the names are a whole listing. */
  listedAt?: number;
  takenAt: number;
}

export interface SnapshotContext {
  pool: Pool;
  kept: Kept;
  signal?: AbortSignal;
  listedAt?: number;
}

export function listUnread(options: Site & Rules, signal?: AbortSignal): Promise<Listing> {
  const { folders, recursive, ignore, doneMarker } = options;
  const include = options.routes.map((route) => route.match);
  return list(folders.unread, { recursive, ignore, include, doneMarker }, signal);
}

function comparator(
  order: Rules['order'],
  names: string[],
  stats: FileStats,
): (a: number, b: number) => number {
  const byName = (a: number, b: number) => {
    const [left, right] = [names[a] as string, names[b] as string];
    return left < right ? -1 : Number(left > right);
  };
  if (order === 'name') return byName;
  if (order === 'natural') return naturalOrder(names);
  const direction = order === 'oldest' ? 1 : -1;
  return (a, b) => direction * (stats.mtime(a) - stats.mtime(b)) || byName(a, b);
}

export async function takeSnapshot(
  names: string[],
  rules: Rules,
  { pool, kept, signal, listedAt }: SnapshotContext,
): Promise<Snapshot> {
  const { doneMarker } = rules;
  // Left to itself, V8 lets garbage grow to several times what a large snapshot holds.
  if (names.length > LARGE) (await import('node:v8')).setFlagsFromString('--heap-growing-percent=30');
  // Markers first: a file looked at after its marker was seen is the finished file.
  const markers = doneMarker
    ? await pool.stat(
        'unread',
        names.map((name) => markerName(doneMarker, name)),
        signal,
      )
    : undefined;
  const stats = await pool.stat('unread', names, signal);
  const takenAt = Date.now();

  const takenBefore = new Set<number>();
  const isTaken = (index: number) => {
    if (stats.kind(index) === 'other') return true;
    const [last, now] = [kept.get(names[index] as string), stats.at(index)];
    const same = last?.size === now.size && last.mtimeMs === now.mtimeMs && last.ctimeMs === now.ctimeMs;
    if (last && !same) takenBefore.add(index);
    return same;
  };
  const work = new Uint32Array(names.length);
  let count = 0;
  for (let index = 0; index < names.length; index++) {
    if (stats.kind(index) !== 'absent' && !(rules.keep && isTaken(index))) work[count++] = index;
    if (index % 16_384 === 16_383) await yieldToEventLoop();
  }
  const sorted = work.subarray(0, count).sort(comparator(rules.order, names, stats));
  // A name that is replaced while the folder is being read can be listed twice.
  const order = sorted.filter((index, at) => at === 0 || names[index] !== names[sorted[at - 1] as number]);
  return { names, stats, markers, takenBefore, order, listedAt, takenAt };
}
