// Decides when `--drain` is done. The broker counts only messages that are ready. One on its way from a
// retry queue is in no count, for a moment as a rule, and for minutes if the work queue has refused it.
import type { Subscription } from '../broker/consume/subscription';
import { sleep } from '../core/async';
import { Fault } from '../core/errors';
import type { Log } from '../core/log';
import { formatDuration, plural } from '../core/text';

export interface Activity {
  /** Deliveries so far. */
  received: number;
  /** Those not yet dealt with. */
  active: number;
}

const POLL_MS = 50;
/** How many looks in a row must find nothing: more if a message may be where no count shows it. */
const EMPTY_LOOKS = { sure: 2, unsure: 12 };

/** Returns when nothing is left, or `over` aborts. Throws if the broker holds things up for `timeoutMs`. */
export async function untilDrained(
  subscription: Subscription,
  activity: Activity,
  timeoutMs: number,
  log: Log,
  over: AbortSignal,
): Promise<void> {
  const { retriesDue, stalled } = subscription.deliveries;
  let needed = EMPTY_LOOKS.sure;
  let isAlone = true;
  let isBlind = false;
  let progressAt = performance.now();

  for (let looks = 0, isFirst = true; looks < needed; isFirst = false) {
    const { received, active } = activity;
    if (!isFirst) await sleep(POLL_MS, over);
    if (over.aborted) return;

    // While there is work, a look serves only to learn of retries and of workers that may take ours.
    const mustLook = isFirst || !active || (isAlone && retriesDue.size > 0);
    const backlog = mustLook ? await subscription.backlog() : undefined;
    if (backlog) {
      const { ready, retrying, otherConsumers } = backlog;
      if (retrying !== 0 || ready === undefined) needed = EMPTY_LOOKS.unsure;
      if (otherConsumers !== 0) isAlone = false;
      if (retrying === undefined && !isBlind) {
        isBlind = true;
        log.warn(
          { hint: 'See "Permissions" in docs/consuming.md.' },
          'This account may not count the retry queues, so --drain waits only for its own retries',
        );
      }
    }

    const now = performance.now();
    const isQuiet = activity.received === received && active <= stalled.size;
    if (!isQuiet) progressAt = now;
    const [stall] = stalled.values();
    if (stall && now - progressAt > timeoutMs) throw new Fault('broker', stall.message, stall.hint);

    if (!isQuiet || active || !backlog || backlog.ready || backlog.retrying) {
      if (!stall) progressAt = now;
      looks = 0;
      continue;
    }
    let dueAt = 0;
    for (const each of retriesDue.values()) dueAt = Math.max(dueAt, each);
    const isAwaited = retriesDue.size > 0 && (isAlone || (isBlind && now < dueAt));
    if (isAwaited && now - Math.max(dueAt, progressAt) > timeoutMs) {
      throw new Fault(
        'broker',
        `${plural(retriesDue.size, 'message')} sent for a retry did not come back within ${formatDuration(timeoutMs)}`,
        'If the queue was full, the broker offers them again within minutes: drain again then.',
      );
    }
    looks = isAwaited ? 0 : looks + 1;
  }
}
