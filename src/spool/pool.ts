// Runs file tasks, at most `concurrency` at once. A task handles one file at a time, so that is also
// the most files being moved or read. Threads start only when the work is large or slow enough.
import { join } from 'node:path';
import type { Worker } from 'node:worker_threads';
import { chunks, type Deferred, deferred, monotonicNow } from '../core/async';
import { Fault } from '../core/errors';
import type { Folders, Place, Places } from '../core/files';
import { heldPathOf } from '../ledger/paths';
import { FIELDS, FileStats } from './file-stats';
import { findAddon } from './libc';
import { type PackedReply, packRequest, unpackReply } from './messages';
import { Cancelled, Progress } from './task';
import type { Reply, Request, TaskArguments, TaskName, TaskResult } from './tasks';
import { FIRST_STEPS, ThreadLimit } from './thread-limit';

/** A task within these bounds runs on the main thread, until such tasks have taken `totalMs`. */
const INLINE = { files: 64, bytes: 4 * 2 ** 20, totalMs: 50 };

interface Job {
  request: Request;
  files: number;
  isLarge: boolean;
  reply: Deferred<Reply>;
}

const isMostlyRenames = ({ request, isLarge }: Job) => request.name === 'moveAndHash' && !isLarge;

/** Whether its time tells how quick the storage is. A large job's is mostly hashing, and `inspect` loads koffi. */
const timesStorage = ({ request, isLarge }: Job) => request.name !== 'inspect' && !isLarge;

/** How many more pools may start threads. Those that find none left work on the main thread. */
export interface ThreadPermits {
  left: number;
}

interface PoolOptions {
  folders: Folders;
  state: string;
  concurrency: number;
  permits?: ThreadPermits;
}

export class Pool {
  private readonly progress = new Progress();
  private readonly idle: Worker[] = [];
  /** The job that each is at, and perhaps its next. */
  private readonly busy = new Map<Worker, Job[]>();
  private readonly queue: Job[] = [];
  /** Threads that are not the pool's to give tasks to, and how much they have been asked to do. */
  private readonly others = { threads: [] as Worker[], calls: 0 };
  private inlineMs = 0;
  private threaded = false;
  private lastTicks = 0;

  private readonly folders: Places;
  private readonly permits: ThreadPermits;
  private readonly limit: ThreadLimit;
  readonly concurrency: number;

  constructor({ folders, state, concurrency, permits = { left: 1 } }: PoolOptions) {
    this.permits = permits;
    this.folders = { ...folders, held: heldPathOf(state) };
    this.concurrency = concurrency;
    this.limit = new ThreadLimit(concurrency, () => this.dispatch());
  }

  /** Whether the run is large and its storage quick, so that a thread that waits leaves a core idle. */
  get isProcessorBound(): boolean {
    return this.threaded && !this.limit.isStorageSlow;
  }

  get usefulThreads(): number {
    return this.limit.threads;
  }

  private get jobsUnderWay(): Job[] {
    return [...this.busy.values()].flat();
  }

  /** `bytes` is how much the task may read. */
  async run<Name extends TaskName>(
    name: Name,
    bytes: number,
    ...args: TaskArguments<Name>
  ): Promise<TaskResult<Name>> {
    const reply = await this.submit({ name, args }, Array.isArray(args[0]) ? args[0].length : 0, bytes);
    if ('cancelled' in reply) throw new Cancelled();
    if ('fault' in reply) throw new Fault('disk', reply.fault.message, reply.fault.hint);
    return reply.value as TaskResult<Name>;
  }

  /** Gets a thread ready for each large file among these. If that fails, so will the task that needs it. */
  warmUp(sizes: number[]): void {
    for (const bytes of sizes) if (bytes > INLINE.bytes) this.run('warmUp', bytes).catch(() => {});
  }

  /** Stats any number of names. Once `signal` aborts, the rest read as absent. */
  async stat(folder: Place, names: string[], signal?: AbortSignal): Promise<FileStats> {
    const packed = new Float64Array(names.length * FIELDS);
    // The first go by themselves, to learn how quick the storage is before the rest are shared out.
    if (names.length) packed.set(await this.run('stat', 0, names.slice(0, FIRST_STEPS), folder));
    const rest = names.slice(FIRST_STEPS);
    const pages = chunks(rest, Math.min(2048, Math.max(16, Math.ceil(rest.length / this.concurrency))));
    let next = FIRST_STEPS * FIELDS;
    const drain = async () => {
      for (const page of pages) {
        if (signal?.aborted) return;
        const at = next;
        next += page.length * FIELDS;
        packed.set(await this.run('stat', 0, page, folder), at);
      }
    };
    await Promise.all(Array.from({ length: this.concurrency }, drain));
    return new FileStats(packed);
  }

  /** Starts a thread with a script of its own, which shares the pool's progress and ends with it. */
  startThread(script: string): Worker {
    const threads: typeof import('node:worker_threads') = require('node:worker_threads');
    const workerData = { progress: this.progress.memory };
    const thread = new threads.Worker(script, {
      workerData,
      resourceLimits: { maxYoungGenerationSizeMb: 24 },
    });
    this.others.threads.push(thread);
    return thread;
  }

  /** Counts such a thread's work as under way. */
  watch<T>(work: Promise<T>): Promise<T> {
    this.others.calls++;
    return work.finally(() => this.others.calls--);
  }

  /** Whether tasks are under way and none has moved since the last call: a hung mount. */
  isStuck(): boolean {
    const stuck = this.busy.size + this.others.calls > 0 && this.progress.ticks === this.lastTicks;
    this.lastTicks = this.progress.ticks;
    return stuck;
  }

  /** Makes every task return at its next file or piece. */
  cancel(): void {
    this.progress.cancel();
  }

  /** The same at that time, unless this is called again before. */
  cancelAt(time: number): void {
    this.progress.cancelAt(time);
  }

  /** Resolves when no task can touch a file any more. Only then may the run lock be freed. */
  async close(): Promise<void> {
    this.cancel();
    while (this.busy.size) await Promise.allSettled(this.jobsUnderWay.map((job) => job.reply.promise));
    await Promise.all(
      [...this.idle.splice(0), ...this.others.threads.splice(0)].map((thread) => thread.terminate()),
    );
    if (this.threaded) this.permits.left++;
  }

  private async submit(request: Request, files: number, bytes: number): Promise<Reply> {
    const { perform } = await import('./tasks');
    const isLarge = bytes > INLINE.bytes;
    // A flush writes out whatever any program has left on the file system, which can take long.
    const isHeavy =
      isLarge || files > INLINE.files || request.name === 'flush' || this.inlineMs > INLINE.totalMs;
    if (isHeavy && !this.threaded && this.permits.left > 0) {
      this.permits.left--;
      this.threaded = true;
    }
    const job = { request, files, isLarge, reply: deferred<Reply>() };
    if (!this.threaded) {
      const started = monotonicNow();
      const reply = perform({ folders: this.folders, progress: this.progress }, request);
      const ms = monotonicNow() - started;
      this.inlineMs += ms;
      if (timesStorage(job)) this.limit.count(files, ms);
      return reply;
    }
    this.queue.push(job);
    this.dispatch();
    return job.reply.promise;
  }

  private dispatch(): void {
    for (let job = this.queue[0]; job; job = this.queue[0]) {
      let thread: Worker | undefined;
      try {
        thread = this.threadFor(job);
      } catch (error) {
        // No thread could be started, and this may be a timer's call, with nobody to throw to.
        this.queue.shift()?.reply.reject(error);
        continue;
      }
      if (!thread) break;
      this.busy.set(thread, [...(this.busy.get(thread) ?? []), this.queue.shift() as Job]);
      thread.postMessage(packRequest(job.request));
    }
    const isAtLargeFiles = this.jobsUnderWay.some(({ isLarge, files }) => isLarge && files > 0);
    this.limit.noteQueued(isAtLargeFiles ? this.queue.length : 0);
  }

  /** Undefined if the job has to wait. */
  private threadFor(job: Job): Worker | undefined {
    // The kernel makes one rename at a time, so two threads cost more than one that is given its next job early.
    if (isMostlyRenames(job) && !this.limit.isStorageSlow) {
      for (const [thread, jobs] of this.busy)
        if (jobs.length === 1 && jobs.every(isMostlyRenames)) return thread;
    }
    const { threads, threadsForLargeFiles } = this.limit;
    if (this.busy.size >= (job.isLarge ? threadsForLargeFiles : threads)) return undefined;
    return this.idle.pop() ?? this.spawn();
  }

  private spawn(): Worker {
    const threads: typeof import('node:worker_threads') = require('node:worker_threads');
    const thread = new threads.Worker(join(__dirname, 'thread.js'), {
      workerData: { folders: this.folders, progress: this.progress.memory, addon: findAddon() },
      resourceLimits: { maxYoungGenerationSizeMb: 3, maxOldGenerationSizeMb: 256 },
    });
    thread.on('message', (reply: PackedReply & { ms: number }) => {
      const job = this.busy.get(thread)?.shift();
      if (!job) return;
      if (!this.busy.get(thread)?.length) {
        this.busy.delete(thread);
        this.idle.push(thread);
      }
      if (timesStorage(job)) this.limit.count(job.files, reply.ms);
      job.reply.resolve(unpackReply(reply));
      this.dispatch();
    });
    thread.on('error', (error) => {
      for (const job of this.busy.get(thread) ?? []) job.reply.reject(error);
      this.busy.delete(thread);
      this.dispatch();
    });
    return thread;
  }
}
