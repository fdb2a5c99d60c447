// For the worker: is the file that a message names inside `read`, and is it what the message says?
// The calls are asynchronous, so that a slow mount holds up no heartbeat, and there are no threads of
// our own, which would make every fork slower.
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { promisify } from 'node:util';
import { causeOf, codeOf, diskFault } from '../core/errors';
import type { FileMessage } from '../core/message';
import { below } from '../core/names';
import { isGone } from './task';

export type Verification = { is: 'intact' } | { is: 'outside' } | { is: 'wrong'; reason: string };

const realpath = promisify(fs.realpath.native);
const open = promisify(fs.open);
const fstat = promisify(fs.fstat);
const read = promisify(fs.read);

/** Never follows a symlink, and never waits on a FIFO that has taken a file's place. */
const READ_FLAGS = fs.constants.O_RDONLY | fs.constants.O_NOFOLLOW | fs.constants.O_NONBLOCK;
const PIECE_BYTES = 256 * 1024;

async function sha256Of(fd: number, size: number, abort: AbortSignal): Promise<string> {
  const hash = createHash('sha256');
  // The byte to spare shows a file that has grown meanwhile.
  const piece = Buffer.allocUnsafe(Math.min(size + 1, PIECE_BYTES));
  for (let at = 0; at < size && !abort.aborted; ) {
    const { bytesRead } = await read(fd, piece, 0, piece.length, at);
    if (bytesRead === 0) break;
    hash.update(piece.subarray(0, bytesRead));
    at += bytesRead;
  }
  return hash.digest('hex');
}

export async function verify(
  folder: string,
  { fileName, size, sha256 }: Pick<FileMessage, 'fileName' | 'size' | 'sha256'>,
  abort: AbortSignal,
): Promise<Verification> {
  const path = `${folder}/${fileName}`;
  const wrong = (reason: string): Verification => ({ is: 'wrong', reason: `${path} ${reason}` });
  let fd: number | undefined;
  try {
    const real = await realpath(path);
    if (real !== path && !below(await realpath(folder), real)) return { is: 'outside' };
    fd = await open(real, READ_FLAGS);
    const stats = await fstat(fd);
    if (!stats.isFile()) return wrong('is not a regular file');
    if (stats.size !== size) return wrong(`has ${stats.size} bytes, not the ${size} of its message`);
    const found = await sha256Of(fd, size, abort);
    return found === sha256 ? { is: 'intact' } : wrong('does not match the sha256 of its message');
  } catch (error) {
    return wrong(isGone(error) ? 'does not exist' : `cannot be read: ${causeOf(error)}`);
  } finally {
    if (fd !== undefined) fs.close(fd, () => {});
  }
}

/** What is at the path of a folder. `inode` tells a mounted volume from the folder it is mounted on. */
export async function inspectFolder(path: string): Promise<{ inode: number; isEmpty: boolean } | undefined> {
  try {
    const stats = await fs.promises.stat(path);
    if (!stats.isDirectory()) return undefined;
    await fs.promises.access(path, fs.constants.X_OK);
    return { inode: stats.ino % Number.MAX_SAFE_INTEGER, isEmpty: await isEmpty(path) };
  } catch (error) {
    if (isGone(error)) return undefined;
    throw diskFault(`reach ${path}`, error);
  }
}

async function isEmpty(path: string): Promise<boolean> {
  let dir: fs.Dir | undefined;
  try {
    dir = await fs.promises.opendir(path);
    return (await dir.read()) === null;
  } catch (error) {
    // Its files can be read without the right to list it.
    if (codeOf(error) === 'EACCES') return false;
    throw error;
  } finally {
    await dir?.close();
  }
}
