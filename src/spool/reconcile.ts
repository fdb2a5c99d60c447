// After a crash: finds out from the disk how far each journalled move got, and completes or undoes it.
import type { Claim } from '../core/claim';
import { isUnchanged, type Places } from '../core/files';
import { pathOf } from '../core/names';
import type { ClaimEvent } from '../core/transitions';
import { partialPath } from './copy';
import { removeMarker, syncFolders } from './move';
import { haveSameBytes, type Release, SourceRelease } from './release';
import { removeFile } from './rename';
import { isFileError, type Path, type TaskContext, type TaskReport, toFileStat, tryLstat } from './task';

/** A folder that has been closed to us is one file's trouble, and must not hold up the rest. */
function tolerating<T>(fallback: T, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (!isFileError(error)) throw error;
    return fallback;
  }
}

const exists = (path: Path) => tolerating(true, () => tryLstat(path) !== undefined);

/**
 * Whether the copy's source is still there, and has changed. The source may instead have been removed,
 * and its name and inode number taken by a new drop; only the time of birth tells the two apart.
 */
function isOutdatedCopy(folders: Places, claim: Claim): boolean {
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

/** The target can be another's: where names ignore case, two claims of a batch may have chosen the same. */
function isForeignTarget({ progress }: TaskContext, claim: Claim, source: Path, target: Path): boolean {
  const found = tryLstat(source);
  if (!found || !isUnchanged(found, claim.stat) || !tryLstat(target)) return false;
  return !tolerating(false, () => haveSameBytes(source, target, progress));
}

function locate(context: TaskContext, sources: SourceRelease, claim: Claim, report: TaskReport): ClaimEvent {
  const { folders, progress } = context;
  progress.tick();
  const source = pathOf(folders[claim.from], claim.source);
  const target = pathOf(folders[claim.to], claim.target);
  // A claim of an earlier ledger format can lead from `read` to itself.
  const isMove = claim.from !== claim.to;
  const partial = partialPath(folders, claim);
  tolerating(undefined, () => tryLstat(partial) && removeFile(partial));
  if (isMove && tolerating(false, () => isForeignTarget(context, claim, source, target)))
    return { is: 'unmoved', why: 'changed' };

  const release = tolerating(undefined, (): Release | undefined => {
    if (claim.keep || !isMove) return undefined;
    const begun = sources.finish(claim, tryLstat(target) !== undefined);
    if (begun?.torn || isOutdatedCopy(folders, claim)) removeFile(target);
    if (!tryLstat(target)) return undefined;
    const ended = begun ?? sources.release(claim);
    const warning = removeMarker(folders, claim);
    if (warning) report.warnings = [...(report.warnings ?? []), warning];
    return ended;
  });
  if (!exists(target)) return exists(source) ? { is: 'unmoved', why: 'changed' } : { is: 'missing' };
  const copy = release?.held && tryLstat(target);
  return copy ? { is: 'moved', stat: toFileStat(copy), held: release.held } : { is: 'moved' };
}

export function reconcile(context: TaskContext, claims: Claim[], mayHold: boolean): TaskReport {
  const sources = new SourceRelease(context, mayHold);
  const report: TaskReport = { events: [] };
  // Targets before, since a source may go only once its copy is safe; and after, since a copy may go too.
  syncFolders(context.folders, claims, 'to');
  report.events = claims.map((claim) => locate(context, sources, claim, report));
  syncFolders(context.folders, claims, 'to');
  syncFolders(
    context.folders,
    claims.filter((claim) => !claim.keep),
    'from',
  );
  return report;
}
