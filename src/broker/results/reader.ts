// Reads a reply queue, a page of answers at a time. They leave the queue only when their page is acknowledged.
// Each is cut down to size as it comes, so a reply of any length costs its memory only for a moment.
import type { ConfirmChannel, ConsumeMessage, Message } from 'amqplib';
import { ANSWER_TYPE, type Answer, decodeAnswer, encodeAnswer } from '../../core/answer';
import { sleep } from '../../core/async';
import { Fault } from '../../core/errors';
import type { Link } from '../connection';
import { brokerReason, channelRefusal, isChannelError } from '../diagnose';
import type { OpenReplyQueue } from './reply-queue';

const PREFETCH = 512;
/** With no delivery for this long, a reader that is to end asks whether the queue is empty. */
const QUIET_MS = 20;
/** How long another ledger's answer is passed on in a shared queue, counted from its message. */
const PASS_ON_MS = 7 * 86_400_000;

const SWEEPER_ID = /^[\da-f]{8}-[\da-f]{4}-[78][\da-f]{3}-[\da-f]{4}-[\da-f]{12}$/;

/** An id starts with the time at which it was made. */
const isRecent = (id: string) =>
  Math.abs(Date.now() - Number.parseInt(id.slice(0, 8) + id.slice(9, 13), 16)) < PASS_ON_MS;

/** Explains a request on a reply queue that has failed. */
export function replyFault(queue: string, error: unknown): Fault {
  if (error instanceof Fault) return error;
  const { message, hint } = isChannelError(error)
    ? channelRefusal(`the reply queue "${queue}"`, error)
    : {
        message: `Cannot read the reply queue "${queue}": ${brokerReason(error)}`,
        hint: 'Check the broker and the network. The answers wait in the queue.',
      };
  return new Fault('broker', message, hint);
}

export class AnswerReader {
  private answers: Answer[] = [];
  private page: Answer[] = [];
  private received = 0;
  /** The delivery tags of the last message to come, and of the last in `page`. */
  private lastTag = 0;
  private pageTag = 0;
  private consumerTag: string | undefined;
  private backlog = 0;
  private failure: Fault | undefined;
  private wake = new AbortController();

  private constructor(
    private readonly channel: ConfirmChannel,
    private readonly source: OpenReplyQueue,
  ) {
    channel.on('error', (error) => this.fail(error));
    channel.on('close', () => this.fail(new Error('the connection was lost')));
  }

  static async open(connection: Link, source: OpenReplyQueue): Promise<AnswerReader> {
    const channel = await connection.channel();
    const reader = new AnswerReader(channel, source);
    reader.backlog = (await channel.checkQueue(source.queue)).messageCount;
    await channel.prefetch(PREFETCH);
    const { consumerTag } = await channel.consume(source.queue, (message) => reader.receive(message));
    reader.consumerTag = consumerTag;
    return reader;
  }

  /** Waits for the next page, which is empty if it held no answer. Call `acknowledge` before asking again. */
  async next(): Promise<Answer[]> {
    while (!this.hasNews()) await this.pause(3_600_000);
    return this.turnPage();
  }

  /** The same, but undefined once what the queue held at the start has been read, here or elsewhere. */
  async nextOfBacklog(): Promise<Answer[] | undefined> {
    if (this.received >= this.backlog) await this.cancel();
    while (!this.hasNews() && this.consumerTag) {
      await this.pause(QUIET_MS);
      if (!this.hasNews() && !(await this.channel.checkQueue(this.source.queue)).messageCount) {
        // A quorum queue no longer counts what is still on its way here.
        await this.pause(10 * QUIET_MS);
        if (!this.hasNews()) await this.cancel();
      }
    }
    return this.hasNews() ? this.turnPage() : undefined;
  }

  /**
   * Takes the page out of the queue. `unknown` are the positions of the answers that the ledger does not know.
   * In a shared queue those go to its end, for their own ledger to find. Returns how many did.
   */
  async acknowledge(unknown: number[]): Promise<number> {
    const { channel, source } = this;
    const others = (source.mayBeShared ? unknown : [])
      .map((position) => this.page[position] as Answer)
      .filter(({ id }) => isRecent(id));
    this.page = [];
    if (this.failure) throw this.failure;
    for (const answer of others) {
      const properties = { correlationId: answer.id, type: ANSWER_TYPE, persistent: true };
      channel.sendToQueue(source.queue, Buffer.from(encodeAnswer(answer)), properties);
    }
    if (others.length) await channel.waitForConfirms();
    channel.ack({ fields: { deliveryTag: this.pageTag } } as Message, true);
    return others.length;
  }

  /** What is not acknowledged goes back to the queue. */
  async close(): Promise<void> {
    await this.channel.close().catch(() => {});
  }

  private hasNews(): boolean {
    if (this.failure) throw this.failure;
    return this.lastTag > this.pageTag;
  }

  private async pause(ms: number): Promise<void> {
    this.wake = new AbortController();
    await sleep(ms, this.wake.signal);
  }

  private turnPage(): Answer[] {
    [this.page, this.answers, this.pageTag] = [this.answers, [], this.lastTag];
    return this.page;
  }

  private async cancel(): Promise<void> {
    if (this.consumerTag) await this.channel.cancel(this.consumerTag);
    this.consumerTag = undefined;
  }

  private fail(error: unknown): void {
    this.failure ??= replyFault(this.source.queue, error);
    this.wake.abort();
  }

  private receive(message: ConsumeMessage | null): void {
    const { correlationId: id, type } = message?.properties ?? {};
    if (!message) this.fail(new Error('it was deleted, or the broker cancelled its consumer'));
    else if (this.isWork(message)) {
      const hint = 'Nothing was taken from it. Set results to a queue of its own.';
      this.fail(new Fault('broker', `The reply queue "${this.source.queue}" holds work, not answers`, hint));
    } else {
      const answer = SWEEPER_ID.test(id) && decodeAnswer(id, type, message.content);
      if (answer) this.answers.push(answer);
      this.received++;
      this.lastTag = message.fields.deliveryTag;
      this.wake.abort();
    }
  }

  /** The type alone does not tell, since a consumer may reply with the properties of the message that it got. */
  private isWork({ properties: { type, correlationId, replyTo } }: ConsumeMessage): boolean {
    const isReply = correlationId && (!replyTo || replyTo === this.source.queue);
    return !isReply && (type === 'sweeper.file' || type === 'sweeper.record');
  }
}
