// Reading a file's bytes, in pieces, without ever following a link or waiting on a FIFO.
import crypto from 'node:crypto';
import { closeSync, constants, openSync, readSync } from 'node:fs';
import type { Path, Progress } from './task';

const READ_FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;

export const PIECE_BYTES = 256 * 1024;

const scratch = Buffer.allocUnsafeSlow(PIECE_BYTES);

export function withFile<T>(path: Path, work: (fd: number) => T): T {
  const fd = openSync(path, READ_FLAGS);
  try {
    return work(fd);
  } finally {
    closeSync(fd);
  }
}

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

/** The SHA-256 of the first `size` bytes, which are also put into `content` if that is given. */
export function sha256Of(fd: number, size: number, progress: Progress, content?: Uint8Array): string {
  // Since Node 20.12, one piece can be hashed without the cost of a Hash object.
  if (size <= PIECE_BYTES && !content && crypto.hash && readSync(fd, scratch, 0, size, 0) === size)
    return crypto.hash('sha256', scratch.subarray(0, size));
  const hash = crypto.createHash('sha256');
  readPieces(fd, size, progress, (piece, at) => {
    hash.update(piece);
    content?.set(piece, at);
  });
  return hash.digest('hex');
}
