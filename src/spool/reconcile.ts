// After a crash: finds out from the disk how far each journalled move got, and completes or undoes it.
import { rmSync } from 'node:fs';
import type { Claim } from '../core/claim';
import { pathOf } from '../core/names';
import { clearAside, partialPath, releaseSource } from './copy';
import { removeMarker, syncSide } from './move';
import { isLocal, look, type TaskContext } from './task';

/** `missing`: the file is at neither end. */
export type Whereabouts = 'target' | 'source' | 'missing';

function locate({ folders, pulse }: TaskContext, claim: Claim): Whereabouts {
  pulse.beat();
  const partial = partialPath(folders, claim);
  if (look(partial)) rmSync(partial);
  const arrived = look(pathOf(folders[claim.to], claim.target)) !== undefined;
  if (!claim.keep && claim.from !== claim.to) {
    try {
      clearAside(folders, claim, arrived);
      // Unlike a live run, this never discards a copy whose source differs: the source may have been
      // removed already, and its name and inode number taken by a new drop.
      if (arrived) releaseSource(folders, claim);
      if (arrived) removeMarker(folders, claim);
    } catch (error) {
      if (!isLocal(error)) throw error;
    }
  }
  if (arrived) return 'target';
  return look(pathOf(folders[claim.from], claim.source)) ? 'source' : 'missing';
}

export function reconcile(context: TaskContext, claims: Claim[]): Whereabouts[] {
  syncSide(context.folders, claims, 'to');
  const found = claims.map((claim) => locate(context, claim));
  syncSide(
    context.folders,
    claims.filter((claim) => !claim.keep),
    'from',
  );
  return found;
}
