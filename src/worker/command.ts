// Runs the user's command for one file: no shell, and in a process group of its own.
import { accessSync, constants, statSync } from 'node:fs';
import type { Socket } from 'node:net';
import { delimiter, resolve } from 'node:path';
import type { Writable } from 'node:stream';
import type { Failure } from '../broker/consume/headers';
import { onAbort, timerDelay } from '../core/async';
import { codeOf, Fault, messageOf } from '../core/errors';
import type { FileMessage } from '../core/message';
import { formatDuration, redact } from '../core/text';
import { type Child, type Exit, startChild } from './spawn';

export interface Command {
  argv: string[];
  env: NodeJS.ProcessEnv;
  timeout?: number;
  /** Where the command's stderr is passed on to. */
  stderr: Writable;
}

const STDERR_TAIL_BYTES = 2048;
/** From SIGTERM to SIGKILL. */
const GRACE_MS = 2000;
/** How long to read stderr after the exit, since a child left in the background may hold it open. */
const LINGER_MS = 200;
/** More than a pipe holds: what a command that has ended can have left in it. */
const PIPE_BYTES = 2 ** 20;

/** The environment without the broker's credentials, under sweeper's names or any other. */
export function withoutCredentials(env: NodeJS.ProcessEnv, passwords: string[]): NodeJS.ProcessEnv {
  const isSecret = (name: string, value = '') =>
    /^SWEEPER_(BROKER|BROKER_FILE|TLS_.*)$/.test(name) ||
    /amqps?:\/\/\S*@/i.test(value) ||
    (/PASS|PWD|SECRET/i.test(name) && passwords.includes(value));
  return Object.fromEntries(Object.entries(env).filter(([name, value]) => !isSecret(name, value)));
}

const isProgram = (path: string) => {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
};

/** Checked before subscribing: a queue may count each delivery to a worker that then gives up. */
export function requireProgram({ argv: [program = ''], env }: Command): void {
  const folders = program.includes('/') ? [''] : (env.PATH ?? '/usr/bin:/bin').split(delimiter);
  if (folders.some((folder) => isProgram(resolve(folder, program)))) return;
  throw new Fault(
    'usage',
    `The command "${program}" was not found, or is not executable`,
    'Check its path and mode. There is no shell: give each argument as a word of its own.',
  );
}

function startFailure(command: Command, error: unknown): Failure {
  if (codeOf(error) !== 'ENOENT' && codeOf(error) !== 'EACCES')
    return { error: `the command cannot start: ${messageOf(error)}` };
  requireProgram(command);
  throw new Fault(
    'usage',
    `The interpreter of "${command.argv[0]}" cannot be run`,
    'Check its #! line, and that it does not have Windows line ends.',
  );
}

/** Passes a command's stderr on no faster than it is taken, and keeps the end of it. */
function relayStderr(from: Socket, to: Writable): { finish(): Promise<string> } {
  let tail: Buffer = Buffer.alloc(0);
  let unpausedBytes = 0;
  from.on('data', (piece: Buffer) => {
    const keep = 2 * STDERR_TAIL_BYTES;
    tail = Buffer.concat([tail, piece.subarray(-keep)]).subarray(-keep);
    unpausedBytes -= piece.length;
    if (!to.write(piece, () => from.resume()) && unpausedBytes < 0) from.pause();
  });
  return {
    /** Call it once the command has ended. */
    async finish() {
      if (from.readableEnded) return tail.toString();
      unpausedBytes = PIPE_BYTES;
      await new Promise<void>((resolve) => {
        const timer = setTimeout(() => {
          from.unref();
          resolve();
        }, LINGER_MS);
        from.resume().on('end', () => {
          clearTimeout(timer);
          resolve();
        });
      });
      return tail.toString();
    },
  };
}

/** Resolves with the failure, if it failed. Throws if the command cannot run for any file. */
export async function runCommand(
  command: Command,
  path: string,
  message: FileMessage,
  abort: AbortSignal,
): Promise<Failure | undefined> {
  const [program = '', ...args] = command.argv;
  let child: Child;
  try {
    child = await startChild([program, ...args.map((arg) => arg.split('{}').join(path))], {
      ...command.env,
      SWEEPER_FILE_PATH: path,
      SWEEPER_FILE_NAME: message.fileName,
      SWEEPER_MESSAGE_ID: message.id,
    });
  } catch (error) {
    return startFailure(command, error);
  }
  const relay = child.stderr && relayStderr(child.stderr, command.stderr);

  const signalGroup = (signal: NodeJS.Signals) => {
    try {
      if (child.pid) process.kill(-child.pid, signal);
    } catch {
      // The whole group has ended.
    }
  };
  let ending: NodeJS.Timeout | undefined;
  const end = () => {
    signalGroup('SIGTERM');
    ending ??= setTimeout(() => signalGroup('SIGKILL'), GRACE_MS);
  };
  const timer = command.timeout ? setTimeout(end, timerDelay(command.timeout)) : undefined;
  const unlisten = onAbort(abort, end);

  let exit: Exit;
  try {
    exit = await child.exited;
  } catch (error) {
    return startFailure(command, error);
  } finally {
    clearTimeout(timer);
    clearTimeout(ending);
    unlisten();
  }
  if (ending) signalGroup('SIGKILL');
  const tail = (await relay?.finish()) ?? '';

  const { code, signal } = exit;
  if (code === 0 && !ending) return undefined;
  const ended = signal ? `was killed by ${signal}` : `exited with ${code}`;
  const error = ending && command.timeout ? `timed out after ${formatDuration(command.timeout)}` : ended;
  const stderr = Buffer.from(redact(tail)).subarray(-STDERR_TAIL_BYTES).toString();
  return { error: `the command ${error}`, exitCode: code, stderr };
}
