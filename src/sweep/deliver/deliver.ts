import type { Publisher } from '../../broker/publish/publisher';
import type { Claim } from '../../core/claim';
import type { SweepOptions } from '../options';
import type { Run } from '../run';
import type { Snapshot } from '../snapshot';
import { createDeliveryContext } from './context';
import { Intake } from './intake';
import { resend, sendUnsettled } from './resend';

export interface Work {
  /** From recovery and the recheck. */
  claims: Claim[];
  snapshot: Snapshot;
  /** Files that settle by then are waited for. */
  deadline: number;
}

/** What is pending goes first, so a destination that still refuses is known before it is sent more. */
export async function deliver(
  run: Run,
  options: SweepOptions,
  publisher: Publisher,
  { claims, snapshot, deadline }: Work,
): Promise<void> {
  const context = createDeliveryContext(run, options, publisher);
  await resend(context, claims, deadline);
  // So that dedupe knows what has just been sent.
  await run.indexNames();
  await new Intake(context, snapshot, deadline).takeAll();
  await sendUnsettled(context, deadline);
  context.flow.save();
  await run.indexNames();
}
