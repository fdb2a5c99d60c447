// Sums up what lies in `unread`, for `status`, the metrics and `check`.
import type { Problem } from '../core/errors';
import { publicName } from '../core/names';
import { iso, plural } from '../core/text';
import type { Ledger } from '../ledger/ledger';
import type { Pool } from '../spool/pool';
import type { Rules, Site } from '../sweep/options';
import { listUnread } from '../sweep/snapshot';
import { CAUSES, type Cause, type Obstacle } from './causes';
import { shownName, survey } from './survey';

/** The entries that one cause keeps in `unread`. `reason` and `hint` are those of the example. */
export interface NotTaken extends Obstacle {
  count: number;
  example: string;
}

export interface Backlog {
  /** Files in `unread`, without ignored ones. */
  backlog: number;
  /** By arrival (ctime). */
  oldest: { name: string; since: string } | null;
  notTaken: NotTaken[];
}

/** A file that is stuck soon comes first in the order, and so among these. */
const MAX_INSPECTED = 2048;

/** `unseenOwners`: the users who own files whose writers cannot be seen. */
export async function readBacklog(
  options: Site & Rules,
  ledger: Ledger,
  pool: Pool,
): Promise<Backlog & { unseenOwners: number[] }> {
  const causes = new Map<Cause, NotTaken>();
  const unseenOwners = new Set<number>();
  let backlog = 0;
  let oldest: { name: string; ctimeMs: number } | undefined;
  const listing = await listUnread(options, ledger);
  for await (const page of survey(listing, options, { ledger, pool }, { maxInspected: MAX_INSPECTED })) {
    for (const entry of page) {
      const { name, stat, obstacle, inspection } = entry;
      if (stat) backlog++;
      // One that cannot even be looked at has no ctime.
      if (stat?.ctimeMs && (!oldest || stat.ctimeMs < oldest.ctimeMs))
        oldest = { name, ctimeMs: stat.ctimeMs };
      if (inspection?.writer === 'unseen' && inspection.owner !== undefined)
        unseenOwners.add(inspection.owner);
      if (!obstacle) continue;
      const known = causes.get(obstacle.cause);
      if (known) known.count++;
      else causes.set(obstacle.cause, { ...obstacle, count: 1, example: shownName(entry) });
    }
  }
  return {
    backlog,
    oldest: oldest ? { name: publicName(oldest.name), since: iso(oldest.ctimeMs) } : null,
    notTaken: (Object.keys(CAUSES) as Cause[]).flatMap((cause) => causes.get(cause) ?? []),
    unseenOwners: [...unseenOwners],
  };
}

/** What will stay for ever unless somebody acts, and is most likely not meant to. */
export function warningsOfBacklog(notTaken: NotTaken[]): Problem[] {
  return notTaken
    .filter(({ cause }) => cause === 'subfolder' || cause === 'denied')
    .map(({ example, reason, count, hint }) => ({
      message: `${example} in unread ${reason}${count > 1 ? ` (and ${plural(count - 1, 'other')} like it)` : ''}`,
      hint,
    }));
}
