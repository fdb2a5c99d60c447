// After a crash: finds out from the disk how far each journalled move got, and completes or undoes it.
import { unlinkSync } from 'node:fs';
import { type Claim, type Folders, isUnchanged } from '../core/claim';
import { pathOf } from '../core/names';
import { clearAside, partialPath, releaseSource } from './copy';
import { removeMarker, syncSide } from './move';
import { isFileError, type TaskContext, tryLstat } from './task';

/** `missing`: the file is at neither end. */
export type Whereabouts = 'target' | 'source' | 'missing';

/** A folder that has been closed to us is one file's trouble, and must not hold up the rest. */
function tolerating<T>(fallback: T, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (!isFileError(error)) throw error;
    return fallback;
  }
}

/**
 * Whether the copy's source is still there, and has changed. The source may instead have been removed,
 * and its name and inode number taken by a new drop; only the time of birth tells the two apart.
 */
function isOutdatedCopy(folders: Folders, claim: Claim): boolean {
  const source = tryLstat(pathOf(folders[claim.from], claim.source));
  const target = tryLstat(pathOf(folders[claim.to], claim.target));
  if (!source || !target || isUnchanged(source, claim.stat)) return false;
  const isCopy = target.dev !== source.dev || target.ino !== source.ino;
  return (
    isCopy &&
    source.ino === claim.stat.ino &&
    source.birthtimeMs > 0 &&
    source.birthtimeMs <= claim.stat.ctimeMs
  );
}

function locate({ folders, progress }: TaskContext, claim: Claim): Whereabouts {
  progress.tick();
  const [partial, target] = [partialPath(folders, claim), pathOf(folders[claim.to], claim.target)];
  const exists = (path: string | Buffer) => tolerating(true, () => tryLstat(path) !== undefined);
  tolerating(undefined, () => {
    if (tryLstat(partial)) unlinkSync(partial);
    if (claim.keep || claim.from === claim.to) return;
    clearAside(folders, claim, tryLstat(target) !== undefined);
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
