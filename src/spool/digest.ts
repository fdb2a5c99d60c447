// Reads and hashes files, and tells whether they held still meanwhile.
import { createHash } from 'node:crypto';
import { closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { type FileStat, type Folders, hasSameContent, isUnchanged } from '../core/claim';
import { causeOf, codeOf } from '../core/errors';
import { pathOf } from '../core/names';
import {
  type Examined,
  faultOf,
  isFileError,
  isGone,
  type Progress,
  type TaskContext,
  toFileStat,
} from './task';

/** Never follows a symlink, and never waits on a FIFO that has taken a file's place. */
export const READ_FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;

const scratch = Buffer.allocUnsafeSlow(256 * 1024);

/** Reads up to `size` bytes. Each piece is only valid until the next. */
export function readPieces(
  fd: number,
  size: number,
  progress: Progress,
  take: (piece: Buffer, at: number) => void,
): void {
  for (let at = 0; at < size; ) {
    progress.tick();
    const length = readSync(fd, scratch, 0, Math.min(scratch.length, size - at), at);
    if (length === 0) return;
    take(scratch.subarray(0, length), at);
    at += length;
  }
}

/** One I/O error is a bad sector, and the file's own. Two in a row are taken for a bad disk. */
let lastWasIoError = false;

export function digest(
  path: string | Buffer,
  expect: FileStat,
  wantContent: boolean,
  progress: Progress,
): Examined {
  const followsIoError = lastWasIoError;
  lastWasIoError = false;
  let fd: number | undefined;
  try {
    progress.tick();
    fd = openSync(path, READ_FLAGS);
    const before = fstatSync(fd);
    if (!before.isFile()) return { is: 'irregular' };
    if (!hasSameContent(before, expect)) return { is: 'unsettled', stat: toFileStat(before) };
    const hash = createHash('sha256');
    const content = wantContent ? new Uint8Array(before.size) : undefined;
    readPieces(fd, before.size, progress, (piece, at) => {
      hash.update(piece);
      content?.set(piece, at);
    });
    const stat = toFileStat(fstatSync(fd));
    return isUnchanged(before, stat)
      ? { is: 'ready', stat, sha256: hash.digest('hex'), content }
      : { is: 'unsettled', stat };
  } catch (error) {
    if (isGone(error)) return { is: 'missing' };
    if (codeOf(error) === 'ELOOP' || codeOf(error) === 'ENXIO') return { is: 'irregular' };
    lastWasIoError = codeOf(error) === 'EIO';
    if (isFileError(error) || (lastWasIoError && !followsIoError))
      return { is: 'unreadable', reason: `cannot be read: ${causeOf(error)}` };
    return { is: 'held', fault: faultOf(`read ${path}`, error) };
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

export interface Examination {
  target: string;
  expect: FileStat;
  wantContent: boolean;
}

export function examine(
  { folders, progress }: TaskContext,
  files: Examination[],
  folder: keyof Folders = 'read',
): Examined[] {
  return files.map((file) =>
    digest(pathOf(folders[folder], file.target), file.expect, file.wantContent, progress),
  );
}
