// Gives failed files another chance: back to `unread`, for the next sweep.

import { chunks, zip } from '../core/async';
import { Fault } from '../core/errors';
import type { Folders } from '../core/files';
import { newId } from '../core/ids';
import { decodeName, publicName } from '../core/names';
import { type FileRow, REMOVED_BY_SWEEPER } from '../ledger/files';
import type { Ledger } from '../ledger/ledger';
import type { ReplayFilter } from '../ledger/search';
import { listAll } from '../spool/list';
import { isRejectsName } from '../spool/rejects';
import type { Return } from '../spool/tidy';
import type { SweepOptions } from '../sweep/options';
import type { Run } from '../sweep/run';

type Failure = Return & { row?: FileRow };

/** The folder says what has failed. The ledger adds the first name, where it still knows the file. */
export async function findFailed(
  ledger: Ledger,
  folders: Folders,
  { runId, since, match }: ReplayFilter,
): Promise<Failure[]> {
  const rows = new Map(
    ledger.files
      .failed()
      .filter((row) => row.folder === 'failed')
      .map((row) => [row.target, row]),
  );
  return (await listAll(folders.failed))
    .filter((target) => !isRejectsName(target))
    .map((target) => {
      const row = rows.get(target);
      return { id: newId(), target, originalName: row?.originalName ?? publicName(target), row };
    })
    .filter(({ row }) => runId === undefined || row?.runId === runId || row?.recoveredBy === runId)
    .filter(({ row }) => since === undefined || (row?.finishedAt ?? 0) >= since)
    .filter(({ originalName }) => match?.(originalName) ?? true);
}

/** `keep` goes by raw names, and the `%E9` in a public name may be that text or that byte. */
const rawNamesOf = (name: string) =>
  new Set([name, name.replace(/%([89A-F][\dA-F])/g, (_, hex) => decodeName(Buffer.from(hex, 'hex')))]);

/** Returns the names of the files that will be swept again. */
export async function returnFailed(run: Run, options: SweepOptions, filter: ReplayFilter): Promise<string[]> {
  const { files, kept } = run.ledger;
  const returned: string[] = [];
  for (const batch of chunks(await findFailed(run.ledger, options.folders, filter), 256)) {
    if (run.halt.aborted) break;
    if (options.keep) {
      // The source is still there and must not be touched. Forgetting it has it taken again.
      run.commit(() => {
        for (const { originalName } of batch) for (const name of rawNamesOf(originalName)) kept.forget(name);
      });
      returned.push(...batch.map(({ originalName }) => originalName));
      continue;
    }
    const { events, fault } = await run.pool.run(
      'giveBack',
      Number.POSITIVE_INFINITY,
      batch,
      options.doneMarker ?? null,
    );
    run.commit(() => {
      for (const [{ originalName, row }, event] of zip(batch, events)) {
        if (event?.is === 'moved') returned.push(originalName);
        if (event?.is === 'moved' && row) files.markRemoved(row, REMOVED_BY_SWEEPER);
        const reason =
          event?.is === 'misnamed'
            ? 'has a name that unread refuses'
            : event && 'reason' in event && event.reason;
        if (reason) run.report({ message: `${originalName} ${reason}`, hint: 'Fix that, and try again.' });
      }
    });
    if (fault) run.fail(new Fault('disk', fault.message, fault.hint));
  }
  return returned;
}
