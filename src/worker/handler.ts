// Takes each delivery to its end: acknowledged, held for a retry, or dead-lettered.
import type { Envelope } from '../broker/publisher';
import type { Delivery } from '../broker/subscription';
import { type Stop, sleep } from '../core/async';
import type { Log } from '../core/log';
import { formatDuration } from '../core/text';
import type { Consumed } from '../ledger/consumed';
import { type Job, OUTSIDE, type Setback } from './jobs';

/** How often to ask whether another copy of a message is still being worked on. */
const TWIN_POLL_MS = 100;

const staysInside = (fileName: string) => fileName.split('/').every((part) => !/^\.{0,2}$/.test(part));

export class Handler {
  readonly counts = { done: 0, repeats: 0, retried: 0, dead: 0 };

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

    while (delivery.isCurrent() && !this.stop.drain.aborted) {
      const claim = this.consumed.claim(envelope.message.id);
      if (claim === 'claimed') return this.work(delivery, envelope);
      if (claim === 'finished') {
        this.counts.repeats++;
        return delivery.acknowledge();
      }
      // The other copy may yet fail, so this one can be neither run nor dropped.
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
    if (delay === undefined) {
      if (!(await delivery.bury(setback))) return;
      this.counts.dead++;
      this.log.error(
        { ...fields, hint: 'Mend that, then run `sweeper consume --requeue-dead`.' },
        `${subject}; dead-lettered`,
      );
    } else if (await delivery.retry(delay, setback)) {
      this.counts.retried++;
      this.log.warn(fields, `${subject}; next try in ${formatDuration(delay)}`);
    }
  }
}
