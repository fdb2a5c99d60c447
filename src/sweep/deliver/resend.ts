// Sends claims that do not come from the snapshot: those that earlier runs left open, those of files
// that grew after their message, and those that changed after their move.
import { monotonicNow, sleep } from '../../core/async';
import type { Claim } from '../../core/claim';
import { advance } from '../../core/transitions';
import { WRITER_RECHECK_MS } from '../triage';
import { Batch } from './batch';
import type { DeliveryContext } from './context';
import { Pipeline } from './pipeline';

/** With `settle: 0` no time limit would end the chase of a file that never stops changing. */
const MAX_ROUNDS = 3;

function send(context: DeliveryContext, claims: Claim[]): Promise<void> {
  const { run, destinations, flow } = context;
  const statAt = monotonicNow();
  const pipeline = new Pipeline(context, claims.length, (entries, turn) =>
    new Batch(context, entries, { statAt, strict: true }).deliver(turn),
  );
  return pipeline.fill(async () => {
    for (const claim of claims) {
      if (run.halt.aborted) return;
      const route = claim.to === 'read' ? context.routeOf(claim.originalName) : undefined;
      await destinations.prepare(route);
      if (claim.records) run.recordsToSend += claim.records.count - claim.records.confirmed;
      let next = claim.state === 'selected' ? claim : advance(claim, { is: 'resumed' });
      // Records find their room page by page.
      if (route && !route.split && !claim.records) {
        if (!flow.roomOn(route) && !flow.isFull(route)) await pipeline.drain();
        if (next.state === 'selected' || (await flow.findRoom(route))) flow.fill(route, 1);
        else next = advance(next, { is: 'deferred' });
      }
      await pipeline.add({ claim: next, route });
    }
  });
}

/** Sends the unsettled files that settle by `deadline`. The rest stay in the outbox. */
export async function sendUnsettled(context: DeliveryContext, deadline: number): Promise<void> {
  const { run, options, unsettled } = context;
  const settlesAt = (claim: Claim) => (claim.changedAt ?? 0) + options.settle;
  for (let round = 0; unsettled.length && !run.halt.aborted; round++) {
    const claims = unsettled.splice(0);
    const limit = round < MAX_ROUNDS ? Math.max(deadline, Date.now()) : 0;
    const due = claims.filter((claim) => settlesAt(claim) <= limit);
    if (due.length < claims.length) run.wakeBy(Date.now() + WRITER_RECHECK_MS);
    await sleep(due.reduce((last, claim) => Math.max(last, settlesAt(claim)), 0) - Date.now(), run.halt);
    await send(context, due);
  }
}

export async function resend(context: DeliveryContext, claims: Claim[], deadline: number): Promise<void> {
  for (const claim of claims) context.reservations.reserve(claim);
  for (const claim of claims) if (claim.state === 'unsettled') context.unsettled.push(claim);
  await send(
    context,
    claims.filter((claim) => claim.state !== 'unsettled' && claim.state !== 'claimed'),
  );
  await sendUnsettled(context, deadline);
}
