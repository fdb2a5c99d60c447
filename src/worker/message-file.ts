// The file that a command is given for a message: checked, and removed afterwards if it is temporary.
import { createHash } from 'node:crypto';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import type { Failure } from '../broker/consume/headers';
import type { ReceivedFile } from '../broker/consume/received';
import { diskFault } from '../core/errors';
import { baseOf, withSuffix } from '../core/names';
import type { FileFinder } from './read-folder';

export async function withTemporaryFile<T>(
  name: string,
  content: Uint8Array | string,
  work: (path: string) => Promise<T>,
): Promise<T> {
  const explain = (error: unknown) =>
    Promise.reject(diskFault(`write a temporary file in ${tmpdir()}`, error));
  const folder = await mkdtemp(resolve(tmpdir(), 'sweeper-')).catch(explain);
  try {
    const path = join(folder, withSuffix(name, '', 255));
    await writeFile(path, content).catch(explain);
    return await work(path);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

/** Calls `work` only if the file has the size and hash that its message gives. */
export async function withCheckedFile<T>(
  { message, content }: ReceivedFile,
  read: FileFinder,
  abort: AbortSignal,
  work: (path: string) => Promise<T>,
): Promise<T | Failure> {
  if (!content) {
    const found = await read.locate(message, abort);
    return typeof found === 'string' ? work(found) : found;
  }
  const { size, sha256 } = message;
  const intact = content.length === size && createHash('sha256').update(content).digest('hex') === sha256;
  if (!intact) return { error: 'its body does not match its size and sha256', permanent: true };
  // The name is kept, for tools that go by the extension.
  return withTemporaryFile(baseOf(message.fileName), content, work);
}
