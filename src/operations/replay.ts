// Sends delivered files' messages again, under new ids, through the same outbox as any other.
import { v7 as uuid } from 'uuid';
import { yieldToEventLoop } from '../core/async';
import type { Claim, FileStat } from '../core/claim';
import { whyUnsendable } from '../core/route';
import type { FileRow } from '../ledger/files';
import type { Ledger } from '../ledger/ledger';
import type { ReplayFilter } from '../ledger/search';
import type { Pool } from '../spool/pool';
import type { Examined } from '../spool/task';
import { Courier } from '../sweep/courier';
import { type RunReport, underLock } from '../sweep/lock';
import type { SweepOptions } from '../sweep/options';
import { Pipeline, type Turn } from '../sweep/pipeline';
import { recover } from '../sweep/recover';
import { sendPending } from '../sweep/resend';
import type { Run } from '../sweep/run';
import type { SweepContext } from '../sweep/sweep';
import { withReadOnlySite } from './read-only';

/** A file that cannot be announced again, and why. */
export interface Gone {
  fileName: string;
  id: string;
  reason: string;
}

interface Candidate {
  row: FileRow;
  stat: FileStat;
}

const goneRow = ({ target, id }: FileRow, reason: string): Gone => ({ fileName: target, id, reason });

/** Why what is now in `read` is not what the row describes. */
function mismatch(row: FileRow, found: Examined | undefined): string | undefined {
  if (found?.is === 'missing') return 'is gone from read';
  if (found?.is === 'unreadable') return found.reason;
  return found?.is === 'ready' && found.sha256 === (row.sha256 ?? found.sha256)
    ? undefined
    : 'has changed since it was delivered';
}

/** The selected files that are still there with the right size. The others are added to `gone`. */
async function* candidates(
  ledger: Ledger,
  pool: Pool,
  filter: ReplayFilter,
  gone: Gone[],
): AsyncGenerator<Candidate> {
  for (const rows of ledger.search.published(filter, 1024)) {
    const stats = await pool.stat(
      'read',
      rows.map((row) => row.target),
    );
    for (const [index, row] of rows.entries()) {
      const stat = stats.at(index);
      if (stats.kind(index) !== 'file')
        gone.push(goneRow(row, row.removed === 1 ? 'was pruned' : 'is gone from read'));
      else if (stat.size !== row.size) gone.push(goneRow(row, 'has changed since it was delivered'));
      else yield { row, stat };
    }
    await yieldToEventLoop();
  }
}

function draft(run: Run, { row, stat }: Candidate): Claim {
  const { originalName, target } = row;
  const place = { from: 'read', source: target, to: 'read', target } as const;
  return {
    id: uuid(),
    runId: run.id,
    state: 'pending',
    originalName,
    ...place,
    stat,
    keep: false,
    replayOf: row.replayOf ?? row.id,
  };
}

export async function replay(
  options: SweepOptions,
  filter: ReplayFilter,
  context: SweepContext,
): Promise<RunReport & { gone: Gone[] }> {
  const gone: Gone[] = [];
  const report = await underLock(options, 'replay', context, async (run) => {
    const publisher = await context.publisher();
    publisher.begin(context.stop.abort);
    const courier = new Courier(run, options, publisher);
    await sendPending(run, courier, options, await recover(run, options.folders), 0);

    const sendBatch = async (batch: Candidate[], turn: Turn) => {
      const examined = await courier.examine(batch.map((candidate) => ({ claim: draft(run, candidate) })));
      const intact = examined.filter(([, found], index) => {
        const { row } = batch[index] as Candidate;
        const reason = found.is !== 'held' && mismatch(row, found as Examined);
        if (reason) gone.push(goneRow(row, reason));
        return !reason;
      });
      await courier.deliver(intact, turn);
    };
    const pipeline = new Pipeline<Candidate>(run, options.window, options.window, sendBatch);
    await pipeline.fill(async () => {
      for await (const candidate of candidates(run.ledger, run.pool, filter, gone)) {
        if (run.halt.aborted) return;
        const { row } = candidate;
        const route = courier.books.routeOf(row);
        await courier.getReady(route);
        const reason = whyUnsendable(route, row.originalName, row.size);
        if (reason) gone.push(goneRow(row, `cannot be sent: ${reason}`));
        else if (courier.paused.has(route)) run.counts.waiting++;
        else await pipeline.add(candidate, row.size, route.payload === 'content');
      }
    });
    if (gone.length)
      run.problem ??= {
        message: `${gone.length} of the files could not be announced again`,
        hint: 'Put them back in read as they were, or drop them in unread anew.',
      };
  });
  return { ...report, gone };
}

export function previewReplay(
  options: SweepOptions,
  filter: ReplayFilter,
): Promise<{ names: string[]; gone: Gone[] }> {
  return withReadOnlySite(options, async (ledger, pool) => {
    const result = { names: [] as string[], gone: [] as Gone[] };
    for await (const { row, stat } of candidates(ledger, pool, filter, result.gone)) {
      const [found] = await pool.run('examine', stat.size, [
        { target: row.target, expect: stat, wantContent: false },
      ]);
      const reason = mismatch(row, found);
      if (reason) result.gone.push(goneRow(row, reason));
      else result.names.push(row.target);
    }
    return result;
  });
}
