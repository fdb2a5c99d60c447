// What was in `unread` at one moment, in the order in which it is to be worked through.
import { breathe } from '../core/async';
import { markerGlob, markerName } from '../core/markers';
import type { Kept } from '../ledger/kept';
import { type Listing, list } from '../spool/list';
import type { Pool } from '../spool/pool';
import type { Stamps } from '../spool/stat';
import type { Rules, Site } from './options';

/** The number of files from which memory matters more than the time spent collecting garbage. */
const LARGE = 20_000;

export interface Snapshot {
  /** Raw names. `stamps` and `markers` go by the same index. */
  names: string[];
  stamps: Stamps;
  markers?: Stamps;
  /** The entries that `keep` has taken in an earlier version. */
  takenBefore: Set<number>;
  /** The indexes of the entries that are work, sorted. */
  order: Uint32Array;
  /** When the listing began, if the names are a whole listing. */
  listedAt?: number;
  takenAt: number;
}

export interface Lookout {
  pool: Pool;
  kept: Kept;
  signal?: AbortSignal;
  listedAt?: number;
}

export function listUnread(options: Site & Rules, signal?: AbortSignal): Promise<Listing> {
  const ignore = options.doneMarker ? [...options.ignore, markerGlob(options.doneMarker)] : options.ignore;
  return list(options.folders.unread, { recursive: options.recursive, ignore }, signal);
}

function comparator(
  order: Rules['order'],
  names: string[],
  stamps: Stamps,
): (a: number, b: number) => number {
  const byName = (a: number, b: number) => {
    const [left, right] = [names[a] as string, names[b] as string];
    return left < right ? -1 : Number(left > right);
  };
  if (order === 'name') return byName;
  const direction = order === 'oldest' ? 1 : -1;
  return (a, b) => direction * (stamps.mtime(a) - stamps.mtime(b)) || byName(a, b);
}

export async function takeSnapshot(
  names: string[],
  rules: Rules,
  { pool, kept, signal, listedAt }: Lookout,
): Promise<Snapshot> {
  const { doneMarker } = rules;
  // Left to itself, V8 lets garbage grow to several times what a large snapshot holds.
  if (names.length > LARGE) (await import('node:v8')).setFlagsFromString('--heap-growing-percent=30');
  // Markers first: a file stamped after its marker was seen is the finished file.
  const markers = doneMarker
    ? await pool.stat(
        'unread',
        names.map((name) => markerName(doneMarker, name)),
        signal,
      )
    : undefined;
  const stamps = await pool.stat('unread', names, signal);
  const takenAt = Date.now();

  const takenBefore = new Set<number>();
  const isTaken = (index: number) => {
    if (stamps.kind(index) === 'other') return true;
    const [last, now] = [kept.get(names[index] as string), stamps.at(index)];
    const same = last?.size === now.size && last.mtimeMs === now.mtimeMs && last.ctimeMs === now.ctimeMs;
    if (last && !same) takenBefore.add(index);
    return same;
  };
  const work = new Uint32Array(names.length);
  let count = 0;
  for (let index = 0; index < names.length; index++) {
    if (stamps.kind(index) !== 'absent' && !(rules.keep && isTaken(index))) work[count++] = index;
    if (index % 16_384 === 16_383) await breathe();
  }
  const sorted = work.subarray(0, count).sort(comparator(rules.order, names, stamps));
  // A name that is replaced while the folder is being read can be listed twice.
  const order = sorted.filter((index, at) => at === 0 || names[index] !== names[sorted[at - 1] as number]);
  return { names, stamps, markers, takenBefore, order, listedAt, takenAt };
}
