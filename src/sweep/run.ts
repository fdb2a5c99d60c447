import { type Stop, yieldToEventLoop } from '../core/async';
import { Fault, type Problem } from '../core/errors';
import type { Log } from '../core/log';
import { emptyCounts } from '../core/run';
import type { Ledger } from '../ledger/ledger';
import type { Pool } from '../spool/pool';
import { Cancelled } from '../spool/task';

export interface RunContext {
  log: Log;
  stop: Stop;
  /** Told of each run that gets the lock, to show its progress. */
  observe?(run: Run): void;
}

/** A run that holds the lock: its tools, its counts, and whether it may go on. */
export class Run {
  readonly counts = emptyCounts();
  /** The first error that ended the run. */
  error: unknown;
  /** The first thing that made it partial. */
  problem: Problem | undefined;
  /** When a file that was left waiting is worth another look. */
  wakeAt: number | undefined;
  /** The records that the files checked so far have left to send. For showing progress. */
  recordsToSend = 0;
  private group: { works: (() => void)[]; done: Promise<void> } | undefined;

  constructor(
    readonly id: number,
    readonly startedAt: number,
    readonly ledger: Ledger,
    readonly pool: Pool,
    readonly log: Log,
    private readonly ending: AbortController,
  ) {}

  /** Aborts when nothing new may be started, because of a signal or a failure. */
  get halt(): AbortSignal {
    return this.ending.signal;
  }

  /** One durable transaction, which also proves that the lock is still ours and saves the counts. */
  commit<T>(work: () => T): T {
    return this.ledger.transaction(() => {
      const result = work();
      this.ledger.runs.beat(this.id, this.counts);
      return result;
    });
  }

  /** The same, shared with the other batches that are ready in this turn of the event loop. */
  groupCommit(work: () => void): Promise<void> {
    this.group ??= {
      works: [],
      done: yieldToEventLoop().then(() => {
        const works = this.group?.works ?? [];
        this.group = undefined;
        this.commit(() => {
          for (const each of works) each();
        });
      }),
    };
    this.group.works.push(work);
    return this.group.done;
  }

  /** Brings the index of names up to date. What a halt leaves undone, a later run does. */
  async indexNames(): Promise<void> {
    while (!this.halt.aborted && this.ledger.files.indexNames()) await yieldToEventLoop();
  }

  fail(error: unknown): void {
    this.ending.abort();
    if (error instanceof Cancelled) return;
    this.error ??= error;
    // After a disk fault, files that did move can still be sent. After any other, hashing is in vain.
    if (!(error instanceof Fault && error.kind === 'disk')) this.pool.cancel();
  }

  /** Logs a problem that makes the run partial. */
  report(problem: Problem, fields: object = {}): void {
    this.problem ??= problem;
    this.log.error({ runId: this.id, ...fields, hint: problem.hint }, problem.message);
  }

  warn({ message, hint }: Problem, fields: object = {}): void {
    this.log.warn({ runId: this.id, ...fields, hint }, message);
  }

  wakeBy(time: number): void {
    this.wakeAt = Math.min(time, this.wakeAt ?? time);
  }
}
