// Sends files that are already in `read`: those pending from earlier runs, and those that changed
// after their claim, once they have settled again.
import { sleep } from '../core/async';
import type { Claim, FileStat } from '../core/claim';
import { findWriters } from '../spool/writers';
import type { Courier } from './courier';
import type { SweepOptions } from './options';
import { Pipeline } from './pipeline';
import type { Run } from './run';
import { settlesAt, WRITER_RECHECK_MS } from './triage';

/** With `settle: 0` no time limit would end the chase of a file that never stops changing. */
const MAX_ROUNDS = 3;

type Owed = { claim: Claim; seen?: FileStat };

function send(run: Run, courier: Courier, window: number, files: Owed[]): Promise<void> {
  const { books } = courier;
  const pipeline = new Pipeline<Owed>(run, window, files.length, async (batch, turn) =>
    courier.deliver(await courier.examine(batch), turn),
  );
  return pipeline.fill(async () => {
    for (const file of files) {
      if (run.halt.aborted) return;
      await courier.getReady(books.routeOf(file.claim));
      await pipeline.add(file, (file.seen ?? file.claim.stat).size, books.wantsContent(file.claim));
    }
  });
}

export async function resettle(
  run: Run,
  courier: Courier,
  options: SweepOptions,
  deadline: number,
): Promise<void> {
  const { unsettled } = courier.books;
  for (let round = 0; unsettled.length && !run.halt.aborted; round++) {
    const files = unsettled
      .splice(0)
      .map((file) => ({ ...file, dueAt: settlesAt(file.seen, file.seenAt, options.settle) }));
    const limit = round < MAX_ROUNDS ? Math.max(deadline, Date.now()) : 0;
    const due = files.filter(({ dueAt }) => dueAt <= limit);
    await sleep(due.reduce((last, { dueAt }) => Math.max(last, dueAt), 0) - Date.now(), run.halt);
    const isBeingWritten = findWriters();
    const closed = due.filter(({ claim, seen }) => !isBeingWritten(claim.target, seen.ino));
    if (closed.length < files.length) run.wakeBy(Date.now() + WRITER_RECHECK_MS);
    await send(run, courier, options.window, closed);
  }
}

export async function sendPending(
  run: Run,
  courier: Courier,
  options: SweepOptions,
  claims: Claim[],
  deadline: number,
): Promise<void> {
  for (const claim of claims) courier.books.reserve(claim);
  await send(
    run,
    courier,
    options.window,
    claims.map((claim) => ({ claim })),
  );
  await resettle(run, courier, options, deadline);
}
