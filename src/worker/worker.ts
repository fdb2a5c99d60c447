// The worker: subscribes, hands each message to the handler, and subscribes again whenever that ends.
import { setMaxListeners } from 'node:events';
import { Connection } from '../broker/connection';
import { type Delivery, Subscription, type Terms } from '../broker/consume/subscription';
import { isLoginRefusal } from '../broker/diagnose';
import type { BrokerAccess } from '../broker/endpoint';
import { backoff, onAbort, type Stop, sleep } from '../core/async';
import { Fault } from '../core/errors';
import type { Log } from '../core/log';
import type { WorkQueue } from '../core/route';
import { Consumed } from '../ledger/consumed';
import { networkWarning } from '../ledger/open';
import { Crew } from './crew';
import { Handler } from './handler';
import type { Job } from './jobs';

export interface WorkerOptions {
  spec: WorkQueue;
  access: BrokerAccess;
  state: string;
  concurrency: number;
  attempts: number;
  retryDelay: number;
  idRetention: number;
  /** End when the queue and its retries are empty. */
  drain: boolean;
}

const HOUR = 3_600_000;
const DRAIN_POLL_MS = 100;
/** A message on its way from a retry queue is in neither for a moment, so one empty look is not proof. */
const EMPTY_LOOKS = 3;
/** A subscription that lasted this long was sound, and the backoff starts over. */
const SOUND_MS = 10_000;

class Worker {
  private readonly crew: Crew;
  private readonly terms: Terms;
  readonly handler: Handler;
  /** Aborts on a signal, when drained, or on the error that `fatal` then holds. */
  private readonly quit = new AbortController();
  private fatal: unknown;
  private subscribed = false;

  constructor(
    private readonly options: WorkerOptions,
    job: Job,
    consumed: Consumed,
    stop: Stop,
    private readonly log: Log,
  ) {
    const { attempts, retryDelay, concurrency } = options;
    const delays = Array.from({ length: attempts - 1 }, (_, failed) =>
      backoff(failed + 1, retryDelay, Math.max(HOUR, retryDelay)),
    );
    this.terms = {
      ...options.spec,
      delays,
      deferral: retryDelay,
      prefetch: concurrency,
      timeoutMs: options.access.timeoutMs,
    };
    this.crew = new Crew(concurrency);
    this.handler = new Handler(job, consumed, delays, { drain: this.quit.signal, abort: stop.abort }, log);
    setMaxListeners(0, this.quit.signal, stop.abort);
    onAbort(stop.drain, () => this.quit.abort());
  }

  fail(error: unknown): void {
    this.fatal ??= error;
    this.quit.abort();
  }

  async run(): Promise<void> {
    const { access, drain } = this.options;
    const { signal } = this.quit;
    let connection: Connection | undefined;
    let failures = 0;
    for (
      let soundAt = performance.now();
      !signal.aborted;
      await sleep(backoff(++failures, 200, 10_000), signal)
    ) {
      try {
        connection = await Connection.open(access, signal, connection?.label);
        const [started, settled] = [performance.now(), this.settled()];
        const reason = await this.serve(connection);
        if (performance.now() - started > SOUND_MS || this.settled() > settled)
          [failures, soundAt] = [0, performance.now()];
        if (reason) throw reason;
      } catch (error) {
        if (signal.aborted) break;
        // A worker that is to end by itself cannot wait for ever, and a wrong password will not fix.
        const hopeless = this.subscribed
          ? drain && performance.now() - soundAt > access.timeoutMs
          : drain || isLoginRefusal(error);
        if (hopeless || !(error instanceof Fault)) this.fail(error);
        else this.log.warn({ hint: error.hint }, `${error.message}; trying again`);
      } finally {
        await connection?.close();
      }
    }
    await this.crew.whenIdle();
    if (this.fatal) throw this.fatal;
  }

  private settled(): number {
    return Object.values(this.handler.counts).reduce((sum, count) => sum + count);
  }

  /** Returns why the subscription ended, unless it was our own wish. */
  private async serve(connection: Connection): Promise<Fault | undefined> {
    const take = (delivery: Delivery) =>
      this.crew.add(() => this.handler.handle(delivery).catch((error) => this.fail(error)));
    const subscription = await Subscription.open(connection, this.terms, take);
    this.subscribed = true;
    this.log.info(
      { queue: this.terms.queue, broker: connection.label },
      `Consuming queue "${this.terms.queue}" at ${connection.label}`,
    );

    const over = new AbortController();
    const unlisten = onAbort(this.quit.signal, () => over.abort());
    void subscription.ended.then((reason) => over.abort(reason));
    if (this.options.drain) await this.untilEmpty(subscription, over.signal);
    while (!over.signal.aborted) await sleep(HOUR, over.signal);
    unlisten();
    if (this.quit.signal.aborted) {
      await subscription.cancel();
      await this.crew.whenIdle();
    }
    await subscription.close();
    return this.quit.signal.aborted ? undefined : over.signal.reason;
  }

  private async untilEmpty(subscription: Subscription, over: AbortSignal): Promise<void> {
    const { crew } = this;
    for (let looks = 0; looks < EMPTY_LOOKS; ) {
      const { added, isIdle } = crew;
      await sleep(DRAIN_POLL_MS, over);
      if (over.aborted) return;
      looks = isIdle && (await subscription.isEmpty()) && crew.added === added ? looks + 1 : 0;
    }
    this.quit.abort();
  }
}

export async function work(
  options: WorkerOptions,
  job: Job,
  stop: Stop,
  log: Log,
): Promise<Handler['counts']> {
  const warning = networkWarning(options.state);
  if (warning) log.warn({ hint: warning.hint }, warning.message);
  const consumed = await Consumed.open(options.state, options.spec.queue);
  const worker = new Worker(options, job, consumed, stop, log);
  const tidy = () => {
    try {
      consumed.tidy(Date.now() - options.idRetention);
    } catch (error) {
      worker.fail(error);
    }
  };
  const timer = setInterval(tidy, HOUR);
  try {
    tidy();
    await worker.run();
    return worker.handler.counts;
  } finally {
    clearInterval(timer);
    consumed.close();
  }
}
