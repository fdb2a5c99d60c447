// Which files are tried on the fast path, which is in spool/fast-path.ts.
import type { Claim } from '../../core/claim';
import type { Route } from '../../core/route';
import { PIECE_BYTES } from '../../spool/read';
import type { Flusher } from './flusher';

/** Whether all that the file needs before its message is a rename and a hash. */
export function suitsFastPath({ state, from, keep, marker, stat }: Claim, route: Route | undefined): boolean {
  const isRename = state === 'selected' && from === 'unread' && !keep && !marker;
  return isRename && route?.payload === 'reference' && !route.split && stat.size <= PIECE_BYTES;
}

/** Up to this many files that a batch leaves to the other tasks do not close the gate. */
const FEW_FILES = 16;

export class FastPathGate {
  private isWorthwhile = true;

  constructor(private readonly flusher: Flusher) {}

  /** The fast path syncs no file, so it waits for a flush. Only a large run on one local file system makes one. */
  async isOpenTo(count: number, statAt: number): Promise<boolean> {
    return count > 0 && this.isWorthwhile && (await this.flusher.flushUnread(count, statAt));
  }

  /** Where names are in use or writers cannot be seen, trying only costs time. */
  note(tried: number, left: number): void {
    if (left > Math.max(FEW_FILES, tried / 2)) this.isWorthwhile = false;
  }
}
