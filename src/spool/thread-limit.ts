// How many file threads are worth running: one for each core, until more would find something to do.
import { availableParallelism } from 'node:os';
import { monotonicNow } from '../core/async';

/** Storage that takes longer than this for one step of one file is waited for, not computed for. */
const SLOW_MS = 0.5;
/** Fewer steps than this are allowed the time of this many, since code that runs for the first time is slow. */
export const FIRST_STEPS = 16;

/** How long tasks queue behind large files before the limit is looked at again. */
const REVIEW_MS = 100;
/** Threads that use less than this share of their cores are waiting for the storage. */
const BUSY_SHARE = 0.75;

function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

export class ThreadLimit {
  private readonly done = { files: 0, ms: 0 };
  private isLifted = false;
  private queued = 0;
  private review: NodeJS.Timeout | undefined;

  constructor(
    private readonly concurrency: number,
    private readonly onLifted: () => void,
  ) {}

  get threads(): number {
    if (this.isStorageSlow) return this.concurrency;
    return Math.min(this.concurrency, Math.max(2, availableParallelism()));
  }

  /** Once lifted, it stays so for the run. */
  get threadsForLargeFiles(): number {
    return this.isLifted ? this.concurrency : this.threads;
  }

  get isStorageSlow(): boolean {
    return this.done.ms > Math.max(this.done.files, FIRST_STEPS) * SLOW_MS;
  }

  count(files: number, ms: number): void {
    if (!files) return;
    this.done.files += files;
    this.done.ms += ms;
  }

  /** Tell it how many tasks queue behind large files, whenever that may have changed. */
  noteQueued(tasks: number): void {
    this.queued = tasks;
    if (tasks && this.threadsForLargeFiles < this.concurrency) {
      this.review ??= this.scheduleReview();
      return;
    }
    clearTimeout(this.review);
    this.review = undefined;
  }

  private scheduleReview(): NodeJS.Timeout {
    const [since, used] = [monotonicNow(), cpuMs()];
    return setTimeout(() => {
      const areCoresBusy = cpuMs() - used >= (monotonicNow() - since) * this.threads * BUSY_SHARE;
      // With fewer tasks queued than there are cores, some cores may be idle when their turn comes.
      this.isLifted = !areCoresBusy || this.queued < this.threads;
      this.review = this.isLifted ? undefined : this.scheduleReview();
      if (this.isLifted) this.onLifted();
    }, REVIEW_MS);
  }
}
