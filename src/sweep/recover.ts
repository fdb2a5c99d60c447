// Settles what earlier runs left in the outbox, from what is on disk. Needs no broker.
import { zip } from '../core/async';
import type { Claim, Folders } from '../core/claim';
import { Fault } from '../core/errors';
import { plural } from '../core/text';
import { looksUnmounted } from '../spool/folders';
import type { Run } from './run';

/** The claim of a file whose diversion out of `read` did not happen. */
export const backInRead = (claim: Claim): Claim => ({
  ...claim,
  to: 'read',
  target: claim.source,
  reason: undefined,
});

/** Returns the claims whose files are in `read` and still owe a message, oldest first. */
export async function recover(run: Run, folders: Folders): Promise<Claim[]> {
  const { outbox, files, kept } = run.ledger;
  const open = outbox.list();
  if (!open.length) return [];
  if (looksUnmounted(folders.read, run.ledger.readIdentity)) {
    throw new Fault(
      'disk',
      `The folder ${folders.read} is missing or has been replaced by an empty one, with ${plural(open.length, 'file')} pending in it`,
      'Mount its volume. If those files are gone for good, say so by putting any file in the folder.',
    );
  }

  const unsure = open.filter((claim) => claim.state === 'claimed');
  const whereabouts = await run.pool.run('reconcile', 0, unsure);
  run.commit(() => {
    for (const [claim, found] of zip(unsure, whereabouts)) {
      if (found === 'target' && claim.keep) kept.remember(claim.source, claim.stat, undefined);
      if (found === 'target' && claim.to === 'read') continue;
      if (found === 'source' && claim.from === 'read') {
        outbox.save(backInRead(claim));
        continue;
      }
      outbox.remove(claim.id);
      if (found === 'missing') files.add(claim, 'gone', run.id);
      else if (found === 'target') {
        const state = claim.to === 'failed' ? 'failed' : 'unknown';
        files.add(claim, state, run.id);
        run.counts[state]++;
      }
    }
  });
  return outbox.list();
}
