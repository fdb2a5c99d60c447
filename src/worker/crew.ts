import { deferred } from '../core/async';

/**
 * Runs at most `size` pieces of work at once. Prefetch alone does not see to that: after a reconnect
 * the broker sends a full set of messages while the old ones are still running.
 */
export class Crew {
  /** Counts all work ever added, so that a caller can tell a lull from a standstill. */
  added = 0;
  private running = 0;
  private readonly waiting: (() => Promise<void>)[] = [];
  private finished = deferred();

  constructor(private readonly size: number) {}

  get isIdle(): boolean {
    return this.running === 0;
  }

  /** `work` must not reject. */
  add(work: () => Promise<void>): void {
    this.added++;
    this.waiting.push(work);
    if (this.running < this.size) void this.drive();
  }

  async whenIdle(): Promise<void> {
    while (this.running) await this.finished.promise;
  }

  private async drive(): Promise<void> {
    this.running++;
    for (let work = this.waiting.shift(); work; work = this.waiting.shift()) await work();
    this.running--;
    this.finished.resolve();
    this.finished = deferred();
  }
}
