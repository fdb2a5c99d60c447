import { existsSync } from 'node:fs';
import { Fault } from '../core/errors';
import { requireUnread } from '../spool/folders';
import type { Site } from '../sweep/options';

export const noSuchRun = (runId: number): Fault =>
  new Fault('usage', `The ledger has no run ${runId}`, '`sweeper history` lists the runs that it has.');

/** Reading commands create nothing, so a wrong --dir would otherwise pass for an empty history. */
export function requireSite({ state, folders }: Site): void {
  if (!existsSync(state)) requireUnread(folders.unread);
}
