// After a crash: finds out from the disk how far each journalled move got, and completes or undoes it.
import { unlinkSync } from 'node:fs';
import { type Claim, type Folders, untouched } from '../core/claim';
import { pathOf } from '../core/names';
import { clearAside, partialPath, releaseSource } from './copy';
import { removeMarker, syncSide } from './move';
import { isLocal, look, type TaskContext } from './task';

/** `missing`: the file is at neither end. */
export type Whereabouts = 'target' | 'source' | 'missing';

/** A folder that has been closed to us is one file's trouble, and must not hold up the rest. */
function tolerating<T>(fallback: T, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (!isLocal(error)) throw error;
    return fallback;
  }
}

/**
 * Whether the copy's source is still there, and has changed. The source may instead have been removed,
 * and its name and inode number taken by a new drop; only the time of birth tells the two apart.
 */
function isOutdatedCopy(folders: Folders, claim: Claim): boolean {
  const source = look(pathOf(folders[claim.from], claim.source));
  const target = look(pathOf(folders[claim.to], claim.target));
  if (!source || !target || untouched(source, claim.stamp)) return false;
  const isCopy = target.dev !== source.dev || target.ino !== source.ino;
  return (
    isCopy &&
    source.ino === claim.stamp.ino &&
    source.birthtimeMs > 0 &&
    source.birthtimeMs <= claim.stamp.ctimeMs
  );
}

function locate({ folders, pulse }: TaskContext, claim: Claim): Whereabouts {
  pulse.beat();
  const [partial, target] = [partialPath(folders, claim), pathOf(folders[claim.to], claim.target)];
  const exists = (path: string | Buffer) => tolerating(true, () => look(path) !== undefined);
  tolerating(undefined, () => {
    if (look(partial)) unlinkSync(partial);
    if (claim.keep || claim.from === claim.to) return;
    clearAside(folders, claim, look(target) !== undefined);
    if (isOutdatedCopy(folders, claim)) unlinkSync(target);
    if (!exists(target)) return;
    releaseSource(folders, claim);
    removeMarker(folders, claim);
  });
  if (exists(target)) return 'target';
  return exists(pathOf(folders[claim.from], claim.source)) ? 'source' : 'missing';
}

export function reconcile(context: TaskContext, claims: Claim[]): Whereabouts[] {
  // Targets before, since a source may go only once its copy is safe; and after, since a copy may go too.
  syncSide(context.folders, claims, 'to');
  const found = claims.map((claim) => locate(context, claim));
  syncSide(context.folders, claims, 'to');
  syncSide(
    context.folders,
    claims.filter((claim) => !claim.keep),
    'from',
  );
  return found;
}
