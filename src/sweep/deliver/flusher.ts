import { monotonicNow } from '../../core/async';
import type { Place } from '../../core/files';
import type { Pool } from '../../spool/pool';

/** Up to this many files are synced one by one, which is slower for each but leaves a busy disk alone. */
const FEW_FILES = 128;

/** Gets the bytes of many files on disk with one `syncfs`, since producers seldom sync what they write. */
export class Flusher {
  private last: { startedAt: number; succeeded: Promise<boolean> } | undefined;
  private filesSince = 0;
  private flushedAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly pool: Pool) {}

  /** Whether `count` files that have not changed since `statAt` are on disk now. If not, each needs a sync. */
  async flush(count: number, statAt: number, from: Place): Promise<boolean> {
    if (!count) return false;
    if (this.last && this.last.startedAt > statAt) return this.last.succeeded;
    this.filesSince += count;
    if (this.filesSince <= FEW_FILES) return false;
    this.filesSince = 0;
    const startedAt = monotonicNow();
    const succeeded = this.pool.run('flush', 0, from).then((isFlushed) => {
      if (isFlushed && from === 'unread') this.flushedAt = startedAt;
      return isFlushed;
    });
    this.last = { startedAt, succeeded };
    return succeeded;
  }

  /** The same for files that are still in `unread`. If they are few, only an earlier flush counts. */
  async flushUnread(count: number, statAt: number): Promise<boolean> {
    if (count > FEW_FILES) await this.flush(count, statAt, 'unread');
    return this.flushedAt > statAt;
  }
}
