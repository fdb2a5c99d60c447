// A worker's subscription, for as long as one connection lasts.
import type { ConfirmChannel, Message } from 'amqplib';
import { deferred } from '../../core/async';
import { Fault, problemOf } from '../../core/errors';
import type { WorkQueue } from '../../core/route';
import type { Connection } from '../connection';
import { brokerReason } from '../diagnose';
import type { Envelope } from '../publish/publisher';
import { request } from '../request';
import { decode } from '../wire';
import { deadQueueOf, ensureWorkerQueues, handOver, retryQueueOf } from './retries';

/** Why a try failed. It travels with the message, in headers. */
export interface Failure {
  error: string;
  exitCode?: number;
  stderr?: string;
}

/** Each way to settle it is void once the connection has gone: the broker then delivers it again. */
export interface Delivery {
  /** Or what is wrong with the message. */
  envelope: Envelope | string;
  /** 1 for the first try. */
  attempt: number;
  isCurrent(): boolean;
  acknowledge(): void;
  /** These return whether the message was handed over. `putOff` does not use up a try. */
  putOff(): Promise<boolean>;
  retry(delayMs: number, failure: Failure): Promise<boolean>;
  bury(failure: Failure): Promise<boolean>;
}

export interface Terms extends WorkQueue {
  prefetch: number;
  /** The wait after each failed try but the last. */
  delays: number[];
  /** The wait of a message that was put off. */
  deferral: number;
  timeoutMs: number;
}

const MAX_ERROR_CHARS = 1000;

const waitsOf = (terms: Terms) => [...new Set([terms.deferral, ...terms.delays])];

export class Subscription {
  private readonly ending = deferred<Fault>();
  private over = false;
  private consumerTag = '';

  private constructor(
    private readonly connection: Connection,
    private readonly channel: ConfirmChannel,
    private readonly terms: Terms,
  ) {
    // Every hand-over under way listens for returns.
    channel.setMaxListeners(0);
    channel.on('error', (error) => this.end(brokerReason(error)));
    channel.on('close', () => {
      this.over = true;
      // The connection learns the reason just after its channels have closed.
      setImmediate(() => this.end(connection.ended ?? 'the channel closed'));
    });
  }

  static open(
    connection: Connection,
    terms: Terms,
    take: (delivery: Delivery) => void,
  ): Promise<Subscription> {
    return request(connection, terms, terms.timeoutMs, async () => {
      await ensureWorkerQueues(connection, terms, waitsOf(terms));
      const channel = await connection.channel();
      const subscription = new Subscription(connection, channel, terms);
      await channel.prefetch(terms.prefetch);
      const consumer = await channel.consume(terms.queue, (message) => {
        if (message) take(subscription.wrap(message));
        else subscription.end('the queue was deleted');
      });
      subscription.consumerTag = consumer.consumerTag;
      return subscription;
    });
  }

  /** Resolves with the reason when no more can come of it. */
  get ended(): Promise<Fault> {
    return this.ending.promise;
  }

  /** Asks for no more messages. Those already delivered can still be settled. */
  async cancel(): Promise<void> {
    await this.attempt(() => this.channel.cancel(this.consumerTag));
  }

  /** Whether no message is ready in the queue or waiting for a retry. */
  async isEmpty(): Promise<boolean> {
    const { terms } = this;
    let count = 0;
    // In the order that messages flow, so that none slips between two looks.
    const queues = [...waitsOf(terms).map((delay) => retryQueueOf(terms, delay)), terms.queue];
    const answered = await this.attempt(async () => {
      for (const queue of queues) count += (await this.channel.checkQueue(queue)).messageCount;
    });
    return answered && count === 0;
  }

  /** Closing the channel first makes sure that the broker has taken the last acknowledgements. */
  async close(): Promise<void> {
    if (!this.over)
      await request(this.connection, this.terms, 1000, () => this.channel.close()).catch(() => {});
  }

  private end(reason: string, hint = 'Check the broker and the network.'): void {
    this.over = true;
    this.ending.resolve(new Fault('broker', `The subscription has ended: ${reason}`, hint));
  }

  /** A request that fails ends the subscription, and the next one declares the queues afresh. */
  private async attempt(work: () => Promise<unknown>): Promise<boolean> {
    if (this.over) return false;
    try {
      await request(this.connection, this.terms, this.terms.timeoutMs, work);
      return true;
    } catch (error) {
      const { message, hint } = problemOf(error);
      this.end(message, hint);
      return false;
    }
  }

  private wrap(message: Message): Delivery {
    const past = Number(message.properties.headers?.['x-sweeper-attempts']);
    const attempt = (Number.isSafeInteger(past) && past > 0 ? past : 0) + 1;
    const pass = (queue: string, { error, exitCode, stderr }: Partial<Failure>, tries = attempt) =>
      this.attempt(() =>
        handOver(this.channel, message, queue, {
          'x-sweeper-queue': this.terms.queue,
          'x-sweeper-attempts': tries,
          'x-sweeper-error': error?.slice(0, MAX_ERROR_CHARS),
          'x-sweeper-exit-code': exitCode,
          'x-sweeper-stderr': stderr,
        }),
      );
    return {
      envelope: decode(message),
      attempt,
      isCurrent: () => !this.over,
      acknowledge: () => void this.attempt(async () => this.channel.ack(message)),
      putOff: () => pass(retryQueueOf(this.terms, this.terms.deferral), {}, attempt - 1),
      retry: (delayMs, failure) => pass(retryQueueOf(this.terms, delayMs), failure),
      bury: (failure) => pass(deadQueueOf(this.terms), failure),
    };
  }
}
