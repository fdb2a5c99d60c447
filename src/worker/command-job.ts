// `consume -- command`: checks each message's file, and runs the command on it.
import { createHash } from 'node:crypto';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { diskFault } from '../core/errors';
import type { FileMessage } from '../core/message';
import { baseOf, withSuffix } from '../core/names';
import { type Command, requireProgram, runCommand } from './command';
import type { Job } from './job';
import type { ReadFolder } from './read-folder';

async function withTemporaryFile<T>(
  message: FileMessage,
  content: Uint8Array,
  work: (path: string) => Promise<T>,
): Promise<T> {
  const explain = (error: unknown) =>
    Promise.reject(diskFault(`write a temporary file in ${tmpdir()}`, error));
  const folder = await mkdtemp(resolve(tmpdir(), 'sweeper-')).catch(explain);
  try {
    // The name is kept, for tools that go by the extension.
    const path = join(folder, withSuffix(baseOf(message.fileName), '', 255));
    await writeFile(path, content).catch(explain);
    return await work(path);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

export function commandJob(command: Command, read: ReadFolder, concurrency: number, abort: AbortSignal): Job {
  requireProgram(command);
  return {
    concurrency,
    // A message that waits here is one that an idle worker could be running.
    prefetch: { least: concurrency, most: concurrency },
    check: () => read.check(),
    async run(received) {
      if (received.kind === 'record') return { error: 'it is a record, and has no file', permanent: true };
      const { message, content } = received;
      if (!content) {
        const found = await read.locate(message, abort);
        return typeof found === 'string' ? runCommand(command, found, message, abort) : found;
      }
      const { size, sha256 } = message;
      const intact = content.length === size && createHash('sha256').update(content).digest('hex') === sha256;
      if (!intact) return { error: 'its body does not match its size and sha256', permanent: true };
      return withTemporaryFile(message, content, (path) => runCommand(command, path, message, abort));
    },
  };
}
