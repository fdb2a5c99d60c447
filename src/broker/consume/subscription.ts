// A worker's subscription, for as long as one connection lasts. A message leaves the work queue only by
// an acknowledgement, and one that moves to another queue is acknowledged only after its copy is confirmed.
import { setMaxListeners } from 'node:events';
import type { Channel, ConsumeMessage } from 'amqplib';
import { backoff, deferred, sleep } from '../../core/async';
import { codeOf, Fault, type Problem, problemOf } from '../../core/errors';
import type { Log } from '../../core/log';
import type { WorkQueue } from '../../core/route';
import type { Connection } from '../connection';
import { brokerReason, isChannelError } from '../diagnose';
import type { BrokerAccess } from '../endpoint';
import { request } from '../request';
import { ensureQueue, replyQueueArguments } from '../topology';
import { Consumer, type Prefetch } from './consumer';
import {
  attemptsOf,
  type Failure,
  failureHeaders,
  type Headers,
  needsRepublishing,
  redeliveriesOf,
  workerHeaders,
} from './headers';
import {
  deadQueueOf,
  ensureWorkerQueues,
  inspectQueue,
  lossyRetryQueues,
  refuseStream,
  retryQueueOf,
} from './queues';
import { decode, type Received } from './received';
import { Republisher } from './republisher';

/** Each way to settle it is void once the connection has gone: the broker then delivers it again. */
export interface Delivery {
  /** Or what is wrong with the message. */
  received: Received | string;
  /** 1 for the first try. */
  attempt: number;
  /** How often this try was delivered before and not settled, where the queue counts that. */
  redeliveries: number;
  /** Its `correlationId`, if it asks for an answer. */
  requestId: string | undefined;
  /** Whether it is still this worker's to settle. */
  isPending(): boolean;
  ack(): void;
  /** Returns whether the answer is dealt with, so that the message may be acknowledged. */
  answer(json: string): Promise<boolean>;
  /** These return whether the message was moved. `postpone` does not use up a try. */
  postpone(): Promise<boolean>;
  retry(delayMs: number, failure: Failure): Promise<boolean>;
  deadLetter(failure: Failure, answer?: string): Promise<boolean>;
  /** For a worker that is stopping: leaves it to the next, without letting it reach a delivery limit. */
  requeue(): Promise<void>;
}

export interface SubscriptionOptions extends WorkQueue {
  access: BrokerAccess;
  prefetch: Prefetch;
  /** Every delay that a message may be given, each once. The first is that of a postponed one. */
  delays: [number, ...number[]];
  /** Whether to fill `retriesDue`. It grows with each retry that goes to another worker. */
  tracksRetries: boolean;
  log: Log;
  /** Called before subscribing, if messages are waiting. It may throw. */
  onBacklog(): Promise<void> | undefined;
  onDelivery(delivery: Delivery): void;
}

/** Counts are undefined where this account may not look. */
export interface Backlog {
  ready: number | undefined;
  retrying: number | undefined;
  otherConsumers: number | undefined;
}

const NETWORK_HINT = 'Check the broker and the network.';
const TIMEOUT_HINT =
  "Set --timeout below the broker's consumer_timeout, or raise that. With no command, look for a stalled reader of stdout.";
/** How often a copy that is not confirmed yet looks for an alarm. */
const ALARM_POLL_MS = 200;

export class Subscription {
  /** The retries sent from here that have not come back here, and when each is due (`performance.now`). */
  readonly retriesDue = new Map<string, number>();
  /** The messages that are waiting for the broker to take their copies, and why. */
  readonly stalled = new Map<ConsumeMessage, Problem>();
  private readonly ending = deferred<Fault>();
  /** Aborts on `cancel`, and when the subscription ends. */
  private readonly stopping = new AbortController();
  private readonly consumer: Consumer;
  private readonly republisher: Republisher;
  private readonly hidden = new Set<string>();
  /** Reply queues that are being created. */
  private readonly declaring = new Map<string, Promise<void>>();
  private lastMissing: string | undefined;
  private over = false;

  private constructor(
    private readonly connection: Connection,
    private readonly channel: Channel,
    private readonly options: SubscriptionOptions,
  ) {
    setMaxListeners(0, this.stopping.signal);
    this.republisher = new Republisher(options.access, this.stopping.signal);
    this.consumer = new Consumer(channel, options.queue, options.prefetch, {
      message: (message) => options.onDelivery(this.wrap(message)),
      cancelled: () => void this.explainCancel(),
      request: (work) => this.attempt(work),
    });
    channel.on('error', (error) => {
      const reason = brokerReason(error);
      this.end(reason, /acknowledgement.* timed out/.test(reason) ? TIMEOUT_HINT : NETWORK_HINT);
    });
    channel.on('close', () => {
      this.over = true;
      // The connection learns the reason just after its channels have closed.
      setImmediate(() => this.end(connection.ended ?? 'the channel closed'));
    });
  }

  /** All that can be checked comes before the first delivery, since a queue may count each one. */
  static async open(connection: Connection, options: SubscriptionOptions): Promise<Subscription> {
    const { queue, delays, access, log } = options;
    const ask = <T>(work: () => Promise<T>) => request(connection, options, access.timeoutMs, work);
    await ask(() => ensureWorkerQueues(connection, options, delays));
    for (const lossy of await ask(() => lossyRetryQueues(connection, options, delays))) {
      log.warn(
        { hint: 'Delete it when it is empty, and the worker will create it again.' },
        `Queue "${lossy}" lacks at-least-once dead-lettering, and can lose a retry if "${queue}" is full`,
      );
    }
    if ((await ask(() => inspectQueue(connection, queue)))?.messageCount) await options.onBacklog();
    return ask(async () => {
      const subscription = new Subscription(connection, await connection.channel(), options);
      try {
        await subscription.consumer.start();
        await refuseStream(connection, queue);
        return subscription;
      } catch (error) {
        await subscription.close();
        throw error;
      }
    });
  }

  /** Resolves with the reason when no more can come of it. */
  get ended(): Promise<Fault> {
    return this.ending.promise;
  }

  /** Asks for no more messages. Those already delivered can still be settled, if the broker is quick. */
  async cancel(): Promise<void> {
    this.stopping.abort();
    await this.consumer.cancel();
  }

  /** Undefined if the subscription has ended. */
  async backlog(): Promise<Backlog | undefined> {
    const { connection, options, hidden } = this;
    const inspect = async (queue: string) => {
      const found = hidden.has(queue) ? undefined : await inspectQueue(connection, queue);
      if (!found) hidden.add(queue);
      return found;
    };
    let backlog: Backlog | undefined;
    await this.attempt(async () => {
      // In the order that messages flow, so that none slips between two looks.
      const retries = await Promise.all(options.delays.map((delay) => inspect(retryQueueOf(options, delay))));
      const work = await inspect(options.queue);
      const retrying = retries.reduce((sum, found) => sum + (found?.messageCount ?? 0), 0);
      backlog = {
        ready: work?.messageCount,
        retrying: retrying || (retries.includes(undefined) ? undefined : 0),
        otherConsumers: work && Math.max(0, work.consumerCount - this.consumer.count),
      };
    });
    return backlog;
  }

  /** Closing the channel first makes sure that the broker has taken the last acknowledgements. */
  async close(): Promise<void> {
    this.consumer.flush();
    if (!this.over)
      await request(this.connection, this.options, 1000, () => this.channel.close()).catch(() => {});
    this.end('it was closed');
    await this.republisher.close();
  }

  private end(reason: string, hint = NETWORK_HINT): void {
    this.over = true;
    this.stopping.abort();
    this.ending.resolve(new Fault('broker', `The subscription has ended: ${reason}`, hint));
  }

  /** The broker gives no reason. From RabbitMQ 4.3, a consumer timeout is one. */
  private async explainCancel(): Promise<void> {
    await this.attempt(async () => {
      try {
        await inspectQueue(this.connection, this.options.queue);
      } catch (error) {
        if (codeOf(error) !== 404) throw error;
        return this.end('the queue was deleted', 'With declare: false, create it again.');
      }
      this.end('the broker cancelled it, as it does when a message is held too long', TIMEOUT_HINT);
    });
  }

  /** A request that fails ends the subscription, and the next one declares the queues afresh. */
  private async attempt(work: () => Promise<unknown>): Promise<boolean> {
    if (this.over) return false;
    try {
      await request(this.connection, this.options, this.options.access.timeoutMs, work);
      return true;
    } catch (error) {
      const { message, hint } = problemOf(error);
      this.end(message, hint);
      return false;
    }
  }

  /** Returns why the copy was not confirmed, if it was not. */
  private copy(message: ConsumeMessage, queue: string, headers: Headers): Promise<Problem | undefined> {
    return this.republisher.copy(message, queue, headers).catch(problemOf);
  }

  /**
   * Returns why the answer was not confirmed, if trying again can help. A sweeper's reply queue that is missing
   * is created again. Anybody else's has gone with whoever asked, and must not hold the message up.
   */
  private async answer(message: ConsumeMessage, json: string): Promise<Problem | undefined> {
    const { connection, options, republisher } = this;
    const { replyTo, appId } = message.properties;
    let refusal = await republisher.answer(message, json);
    // RabbitMQ returns a direct reply even when it has delivered it.
    if (replyTo.startsWith('amq.rabbitmq.reply-to') && refusal?.isMissing) return undefined;
    if (!refusal?.isMissing) return refusal;
    if (appId === 'sweeper' && options.declare) {
      const create = () =>
        ensureQueue(connection, replyTo, true, replyQueueArguments(options.queueType)).catch((error) => {
          if (!isChannelError(error)) throw error;
        });
      const declaring =
        this.declaring.get(replyTo) ??
        request(connection, options, options.access.timeoutMs, create).finally(() =>
          this.declaring.delete(replyTo),
        );
      this.declaring.set(replyTo, declaring);
      await declaring;
      refusal = await republisher.answer(message, json);
      if (!refusal?.isMissing) return refusal;
    }
    if (this.lastMissing !== replyTo) {
      const hint = 'Create the queue. `sweeper replay` then sends those files again.';
      options.log.warn({ queue: replyTo, hint }, `Answers are dropped: there is no queue "${replyTo}"`);
    }
    this.lastMissing = replyTo;
    return undefined;
  }

  /** Keeps the message until the broker takes what `publish` sends. Giving it back would count as a delivery. */
  private async patiently(
    message: ConsumeMessage,
    publish: () => Promise<Problem | undefined>,
  ): Promise<boolean> {
    const { connection, options } = this;
    const { signal } = this.stopping;
    const stall = (problem: Problem) => {
      // One message speaks for all that wait.
      const [first = message] = this.stalled.keys();
      if (first === message) options.log.warn({ hint: problem.hint }, `${problem.message}; trying again`);
      this.stalled.set(message, problem);
      this.consumer.setAside(message);
      return first === message;
    };
    const timer = setInterval(() => {
      const { alarm } = this.republisher;
      if (alarm && !this.stalled.has(message)) stall(alarm);
    }, ALARM_POLL_MS);
    try {
      for (let failures = 1; !this.over; failures++) {
        const problem = await publish();
        if (!problem) return true;
        if (signal.aborted) break;
        const isFirst = stall(problem);
        await sleep(backoff(failures, 200, 10_000), signal);
        // The queue may have been deleted. If it cannot be created, the next copy says so.
        const declare = () => ensureWorkerQueues(connection, options, options.delays);
        if (isFirst) await request(connection, options, options.access.timeoutMs, declare).catch(() => {});
      }
      return false;
    } finally {
      clearInterval(timer);
      this.stalled.delete(message);
    }
  }

  private wrap(message: ConsumeMessage): Delivery {
    const { options } = this;
    const received = decode(message);
    const attempt = attemptsOf(message) + 1;
    const keyOf = (tries: number) => `${tries} ${typeof received === 'string' ? '' : received.message.id}`;
    if (this.retriesDue.size) this.retriesDue.delete(keyOf(attempt - 1));

    let pending = true;
    const ack = () => {
      pending = false;
      this.consumer.ack(message);
    };
    const { replyTo, correlationId } = message.properties;
    const answer = (json: string) =>
      this.patiently(message, () => this.answer(message, json).catch(problemOf));
    const move = async (queue: string, tries: number, failure?: Failure, json?: string) => {
      const headers = failureHeaders(options.queue, tries, failure);
      const copied = await this.patiently(message, () => this.copy(message, queue, headers));
      const moved = copied && (!json || (await answer(json)));
      if (moved) ack();
      return moved;
    };
    const delay = (delayMs: number, tries: number, failure?: Failure) => {
      // Noted first: the copy can be back before its confirmation is.
      if (options.tracksRetries) this.retriesDue.set(keyOf(tries), performance.now() + delayMs);
      return move(retryQueueOf(options, delayMs), tries, failure);
    };
    return {
      received,
      attempt,
      redeliveries: redeliveriesOf(message),
      requestId: replyTo ? correlationId : undefined,
      isPending: () => pending && !this.over,
      ack,
      answer,
      postpone: () => delay(options.delays[0], attempt - 1),
      retry: (delayMs, failure) => delay(delayMs, attempt, failure),
      deadLetter: (failure, json) => move(deadQueueOf(options), attempt, failure, json),
      requeue: async () => {
        if (!needsRepublishing(message)) return;
        for (const queue of [options.queue, retryQueueOf(options, options.delays[0])]) {
          if (this.over || this.republisher.alarm) return;
          if (!(await this.copy(message, queue, workerHeaders(message)))) return ack();
        }
      },
    };
  }
}
