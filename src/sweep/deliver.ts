import type { Publisher } from '../broker/publish/publisher';
import type { Claim } from '../core/claim';
import { Courier } from './courier';
import { Intake } from './intake';
import type { SweepOptions } from './options';
import { resettle, sendPending } from './resend';
import type { Run } from './run';
import type { Snapshot } from './snapshot';
import { MAX_SETTLE_WAIT_MS } from './triage';

export interface Work {
  pending: Claim[];
  snapshot: Snapshot;
  /** Whether to wait for files to settle. The watcher comes back for them instead. */
  patient: boolean;
}

/** What is pending goes first, so a route that still refuses is paused before it claims more. */
export async function deliver(
  run: Run,
  options: SweepOptions,
  publisher: Publisher,
  work: Work,
): Promise<void> {
  const courier = new Courier(run, options, publisher);
  const deadline = work.snapshot.takenAt + (work.patient ? MAX_SETTLE_WAIT_MS : 0);
  await sendPending(run, courier, options, work.pending, deadline);
  // So that dedupe knows what has just been sent.
  await run.indexNames();
  await new Intake(run, courier, options, work.snapshot, deadline).takeAll();
  await resettle(run, courier, options, deadline);
}
