// Listing a large folder keeps one core busy. Meanwhile the file threads stat what has been listed so far.
import { allEnded } from '../core/async';
import type { Pool } from './pool';
import { FileStats, PAGE_NAMES } from './stat';

export class StatAhead {
  private names: string[] = [];
  private parts: Promise<FileStats>[] = [];
  /** How many names the parts cover. */
  private covered = 0;
  private isBusy = false;

  constructor(
    private readonly pool: Pool,
    private readonly signal?: AbortSignal,
  ) {}

  /** `names` is the listing of `unread` as it grows. Another array means that the listing has begun anew. */
  follow(names: string[]): void {
    this.restartUnless(names);
    const end = names.length - (names.length % PAGE_NAMES);
    if (this.isBusy || end === this.covered) return;
    this.isBusy = true;
    // After a failure it stays busy, and leaves the error to `finish`.
    this.statUpTo(end).then(
      () => (this.isBusy = false),
      () => {},
    );
  }

  /** The stats of the whole listing. */
  async finish(names: string[]): Promise<FileStats> {
    this.restartUnless(names);
    void this.statUpTo(names.length);
    const parts = this.parts.splice(0);
    await allEnded(parts);
    return FileStats.join(await Promise.all(parts));
  }

  private restartUnless(names: string[]): void {
    if (names !== this.names) [this.names, this.parts, this.covered] = [names, [], 0];
  }

  private statUpTo(end: number): Promise<FileStats> {
    const part = this.pool.stat('unread', this.names.slice(this.covered, end), this.signal);
    this.parts.push(part);
    this.covered = end;
    return part;
  }
}
