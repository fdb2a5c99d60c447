// What a worker can do with a message: print it, or run a command on its file.
import { createHash } from 'node:crypto';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import type { Writable } from 'node:stream';
import type { Failure } from '../broker/consume/subscription';
import type { Envelope } from '../broker/publish/publisher';
import { toLine } from '../broker/wire';
import { causeOf, diskFault, Fault } from '../core/errors';
import type { FileMessage } from '../core/message';
import { baseOf, withSuffix } from '../core/names';
import { isFolder } from '../spool/folders';
import type { Pool } from '../spool/pool';
import { type Command, requireProgram, runCommand } from './command';

/** `final`: trying again cannot help. */
export type Setback = Failure & { final?: boolean };

/** Resolves with nothing on success. Throws what should stop the worker. */
export type Job = (envelope: Envelope) => Promise<Setback | undefined>;

export const OUTSIDE: Setback = { error: 'its fileName points outside read', final: true };

export function printJob(stream: Writable): Job {
  return (envelope) =>
    new Promise((done, fail) => {
      stream.write(toLine(envelope), (error) => {
        if (!error) return done(undefined);
        fail(
          new Fault(
            'disk',
            `Cannot write to stdout: ${causeOf(error)}`,
            'What was not printed is still in the queue.',
          ),
        );
      });
    });
}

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

export function commandJob(command: Command, read: string, pool: Pool, abort: AbortSignal): Job {
  requireProgram(command);
  return async ({ message, content }) => {
    const { fileName, size, sha256 } = message;
    if (content) {
      const intact = content.length === size && createHash('sha256').update(content).digest('hex') === sha256;
      if (!intact) return { error: 'its body does not match its size and sha256', final: true };
      return withTemporaryFile(message, content, (path) => runCommand(command, path, message, abort));
    }
    const [found] = await pool.run('verify', size, [{ fileName, size, sha256 }]);
    if (found?.is === 'outside') return OUTSIDE;
    if (found?.is === 'wrong' && !isFolder(read)) {
      throw new Fault(
        'usage',
        `The folder ${read} does not exist`,
        'Mount it, or set --read or --dir. The messages stay in the queue.',
      );
    }
    // Worth retrying: a network mount can lag behind the message.
    if (found?.is === 'wrong') return { error: found.reason };
    return runCommand(command, join(read, fileName), message, abort);
  };
}
