// Groups files into batches and keeps several in flight, bounded in count and in bytes.
import { type Deferred, deferred } from '../core/async';
import type { Run } from './run';

/** A batch costs three commits and two folder syncs, whatever its size. */
const BATCH_FILES = 512;
/** Large files travel alone, so that they are hashed side by side. */
const BATCH_BYTES = 8 * 2 ** 20;
/** File contents held in memory for `payload: content`. One larger file may still go, by itself. */
const CONTENT_BYTES = 32 * 2 ** 20;

/** Batches are prepared side by side, but hand their messages over in order. */
export interface Turn {
  reached: Promise<void>;
  pass(): void;
}

export class Pipeline<Item> {
  private batch = { items: [] as Item[], bytes: 0, content: 0 };
  private readonly flying = { files: 0, content: 0 };
  private landed: Deferred<void> = deferred();
  private lastTurn: Promise<void> = Promise.resolve();
  private readonly batchFiles: number;

  constructor(
    private readonly run: Run,
    private readonly window: number,
    expectedFiles: number,
    private readonly work: (items: Item[], turn: Turn) => Promise<void>,
  ) {
    const { concurrency } = run.pool;
    // Two batches for each thread: one with the disk while the other is with the broker.
    const share = Math.min(Math.floor(window / (2 * concurrency)), Math.ceil(expectedFiles / concurrency));
    this.batchFiles = Math.max(1, Math.min(BATCH_FILES, share));
  }

  /** Waits while the window is full. `inMemory`: the file's bytes will be held until it is confirmed. */
  async add(item: Item, size: number, inMemory: boolean): Promise<void> {
    if (this.batch.bytes + size > BATCH_BYTES) await this.flush();
    this.batch.items.push(item);
    this.batch.bytes += size;
    if (inMemory) this.batch.content += size;
    if (this.batch.items.length >= this.batchFiles) await this.flush();
  }

  async flush(): Promise<void> {
    const { items, content } = this.batch;
    if (!items.length) return;
    this.batch = { items: [], bytes: 0, content: 0 };
    const { flying } = this;
    const isFull = () =>
      flying.files + items.length > this.window || flying.content + content > CONTENT_BYTES;
    while (flying.files > 0 && isFull()) await this.landed.promise;
    if (this.run.halt.aborted) return;

    flying.files += items.length;
    flying.content += content;
    const passed = deferred();
    const reached = this.lastTurn;
    this.lastTurn = reached.then(() => passed.promise);
    this.work(items, { reached, pass: passed.resolve })
      .catch((error) => this.run.fail(error))
      .finally(() => {
        passed.resolve();
        flying.files -= items.length;
        flying.content -= content;
        this.landed.resolve();
        this.landed = deferred();
      });
  }

  /** Resolves when every batch has ended. A batch's error is in the run, not thrown here. */
  async drain(): Promise<void> {
    await this.flush();
    while (this.flying.files > 0) await this.landed.promise;
  }

  /** Drains however `feed` ends, so that no batch outlives the run. */
  async fill(feed: () => Promise<void>): Promise<void> {
    await feed().catch((error) => this.run.fail(error));
    await this.drain();
  }
}
