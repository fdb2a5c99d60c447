// Takes each delivery to its end: acknowledged, held for a retry, or dead-lettered.

import type { Delivery } from '../broker/consume/subscription';
import type { Envelope } from '../broker/publish/publisher';
import { type Stop, sleep } from '../core/async';
import type { Log } from '../core/log';
import { formatDuration } from '../core/text';
import type { Consumed } from '../ledger/consumed';
import { type Job, OUTSIDE, type Setback } from './jobs';

/** How often to ask whether another copy of a message is still being worked on. */
const TWIN_POLL_MS = 100;
const TWIN_POLLS = 20;
const MAX_UNREPORTED = 1000;

const staysInside = (fileName: string) => fileName.split('/').every((part) => !/^\.{0,2}$/.test(part));

export class Handler {
  readonly counts = { done: 0, repeats: 0, retried: 0, dead: 0 };
  /** Failures that the broker did not take. When the message comes again, the command must not. */
  private readonly unreported = new Map<string, Setback>();

  constructor(
    private readonly job: Job,
    private readonly consumed: Consumed,
    private readonly delays: number[],
    private readonly stop: Stop,
    private readonly log: Log,
  ) {}

  async handle(delivery: Delivery): Promise<void> {
    const { envelope } = delivery;
    if (typeof envelope === 'string')
      return this.setBack(delivery, { error: `it is malformed: ${envelope}`, final: true });
    if (!staysInside(envelope.message.fileName)) return this.setBack(delivery, OUTSIDE);

    const { id, fileName } = envelope.message;
    const unreported = this.unreported.get(id);
    if (unreported) return this.setBack(delivery, unreported);

    for (let polls = 0; delivery.isCurrent() && !this.stop.drain.aborted; polls++) {
      const claim = this.consumed.claim(id);
      if (claim === 'claimed') return this.work(delivery, envelope);
      if (claim === 'finished') {
        this.counts.repeats++;
        return delivery.acknowledge();
      }
      // The other copy may yet fail, so this one can be neither run nor dropped. Nor may it keep its
      // place for long: behind a frozen worker, every place would soon be taken.
      if (polls === TWIN_POLLS) {
        const hint = 'If this goes on, look for a worker that is frozen or has a hung command.';
        if (await delivery.putOff())
          this.log.warn(
            { id, file: fileName, hint },
            `${fileName} is still in another worker's hands; putting this copy off`,
          );
        return;
      }
      await sleep(TWIN_POLL_MS, this.stop.drain);
    }
  }

  private async work(delivery: Delivery, envelope: Envelope): Promise<void> {
    const { id, fileName } = envelope.message;
    try {
      const setback = await this.job(envelope);
      // A command that we ended ourselves has not used up a try.
      if (setback) return this.stop.abort.aborted ? undefined : await this.setBack(delivery, setback);
      // Recorded before it is acknowledged: a redelivery then finds it finished.
      this.consumed.finish(id);
      delivery.acknowledge();
      this.counts.done++;
      this.log.debug({ id, file: fileName }, `done: ${fileName}`);
    } finally {
      this.consumed.release(id);
    }
  }

  private async setBack(delivery: Delivery, setback: Setback): Promise<void> {
    const { envelope, attempt } = delivery;
    const message = typeof envelope === 'string' ? undefined : envelope.message;
    const fields = { id: message?.id, file: message?.fileName, attempt, exitCode: setback.exitCode };
    const subject = `${message?.fileName ?? 'A message'} failed on try ${attempt}: ${setback.error}`;
    const delay = setback.final ? undefined : this.delays[attempt - 1];
    const handedOver = await (delay === undefined ? delivery.bury(setback) : delivery.retry(delay, setback));
    if (message) this.remember(message.id, handedOver ? undefined : setback);
    if (!handedOver) return;
    if (delay === undefined) {
      this.counts.dead++;
      this.log.error(
        { ...fields, hint: 'Fix that, then run `sweeper consume --requeue-dead`.' },
        `${subject}; dead-lettered`,
      );
    } else {
      this.counts.retried++;
      this.log.warn(fields, `${subject}; next try in ${formatDuration(delay)}`);
    }
  }

  private remember(id: string, setback: Setback | undefined): void {
    // Those that were redelivered to other workers are never asked for.
    if (this.unreported.size > MAX_UNREPORTED) this.unreported.clear();
    if (setback) this.unreported.set(id, setback);
    else this.unreported.delete(id);
  }
}
