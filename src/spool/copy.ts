// A move where `rename` will not do: across file systems, or with `keep`.
// The copy is whole and synced before it takes its name, and the source goes only after that.
import {
  closeSync,
  fchmodSync,
  fstatSync,
  fsyncSync,
  futimesSync,
  linkSync,
  lstatSync,
  openSync,
  readlinkSync,
  renameSync,
  rmSync,
  symlinkSync,
  unlinkSync,
  writeFileSync,
} from 'node:fs';
import { type Claim, type FileStat, type Folders, hasSameContent, isUnchanged } from '../core/claim';
import { causeOf, codeOf } from '../core/errors';
import { baseOf, dirOf, joinName, pathOf } from '../core/names';
import { READ_FLAGS, readPieces } from './digest';
import { freeName } from './plan';
import {
  isFileError,
  isGone,
  type Progress,
  type TaskContext,
  toFileStat,
  tryLstat,
  type Unmoved,
} from './task';

type Path = string | Buffer;
export type Move = Pick<Claim, 'id' | 'source' | 'target' | 'stat'> & Record<'from' | 'to', keyof Folders>;

/** Both are dotfiles named by the claim, so that no listing sees them and recovery can find them. */
export const partialPath = (folders: Folders, move: Move): Path =>
  pathOf(folders[move.to], joinName(dirOf(move.target), `.sweeper-${move.id}.tmp`));
const asidePath = (folders: Folders, move: Move): Path =>
  pathOf(folders[move.from], joinName(dirOf(move.source), `.sweeper-${move.id}`));

/** Renames unless the new name is taken. A hard link makes that one step, where links are allowed. */
function renameIfFree(from: Path, to: Path): boolean {
  try {
    linkSync(from, to);
  } catch (error) {
    if (codeOf(error) === 'EEXIST' || tryLstat(to)) return false;
    renameSync(from, to);
    return true;
  }
  unlinkSync(from);
  return true;
}

function writeCopy(source: number, path: Path, progress: Progress): FileStat {
  const { size, mode, atimeMs, mtimeMs } = fstatSync(source);
  const copy = openSync(path, 'wx', 0o600);
  try {
    readPieces(source, size, progress, (piece) => writeFileSync(copy, piece));
    try {
      // The copy has a new owner, so set-id bits must not come along.
      fchmodSync(copy, mode & 0o777);
      // Half a microsecond makes up for the truncation on the way. A string may be negative; a number not.
      futimesSync(copy, String(atimeMs / 1000), String(mtimeMs / 1000 + 5e-7));
    } catch (error) {
      if (!['EPERM', 'ENOTSUP'].includes(String(codeOf(error)))) throw error;
    }
    fsyncSync(copy);
    return toFileStat(fstatSync(copy));
  } finally {
    closeSync(copy);
  }
}

/** Puts a copy at the target and returns its stat. The source is not touched. */
export function copy({ folders, progress }: TaskContext, move: Move): FileStat | Unmoved {
  const source = pathOf(folders[move.from], move.source);
  const target = pathOf(folders[move.to], move.target);
  const found = lstatSync(source);
  if (!isUnchanged(found, move.stat)) return { is: 'left' };
  if (found.isSymbolicLink()) {
    symlinkSync(readlinkSync(source, 'buffer'), target);
    return move.stat;
  }
  if (!found.isFile()) return { is: 'stuck', reason: 'is not a regular file, and cannot cross file systems' };

  let fd: number;
  try {
    fd = openSync(source, READ_FLAGS);
  } catch (error) {
    if (!isFileError(error)) throw error;
    return { is: 'stuck', reason: `cannot be read: ${causeOf(error)}`, unreadable: true };
  }
  const partial = partialPath(folders, move);
  try {
    const stat = writeCopy(fd, partial, progress);
    return isUnchanged(fstatSync(fd), move.stat) && renameIfFree(partial, target) ? stat : { is: 'left' };
  } catch (error) {
    if (codeOf(error) !== 'EIO' || (error as NodeJS.ErrnoException).syscall !== 'read') throw error;
    return { is: 'stuck', reason: `cannot be read: ${causeOf(error)}`, unreadable: true };
  } finally {
    closeSync(fd);
    rmSync(partial, { force: true });
  }
}

/**
 * Removes the source of a copy, if it is still what was copied. It is renamed aside first and
 * checked there, since a plain unlink could hit a file that a producer has just put in its place.
 * Returns false if that very file was written to, which makes the copy a torn one.
 */
export function releaseSource(folders: Folders, move: Move): boolean {
  const source = pathOf(folders[move.from], move.source);
  const found = tryLstat(source);
  if (!found) return true;
  if (!isUnchanged(found, move.stat)) return found.ino !== move.stat.ino;
  try {
    renameSync(source, asidePath(folders, move));
  } catch (error) {
    if (!isGone(error)) throw error;
  }
  return clearAside(folders, move, true);
}

/** Deletes what was set aside if the copy has its bytes, and otherwise puts it back. */
export function clearAside(folders: Folders, move: Move, copied: boolean): boolean {
  const aside = asidePath(folders, move);
  const found = tryLstat(aside);
  if (!found) return true;
  const root = folders[move.from];
  const original = found.ino === move.stat.ino;
  const intact = copied && original && hasSameContent(found, move.stat);
  const alreadyBack = tryLstat(pathOf(root, move.source))?.ino === found.ino;
  if (intact || alreadyBack) unlinkSync(aside);
  else if (!renameIfFree(aside, pathOf(root, move.source))) {
    renameSync(aside, pathOf(root, freeName(root, dirOf(move.source), baseOf(move.source), move.id, true)));
  }
  return intact || !original;
}
