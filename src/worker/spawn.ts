import { spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { constants } from 'node:os';
import { posixSpawn } from './posix-spawn';

export interface Exit {
  /** As a shell would report it: 128 and the signal's number, if one ended it. */
  code: number;
  signal?: string;
}

export interface Child {
  /** Also that of its process group. Neither this nor `stderr` is set if it could not start. */
  pid?: number;
  stderr?: Socket;
  /** Rejects if it could not start. */
  exited: Promise<Exit>;
}

/**
 * Starts a command in a session of its own, with no stdin, our stdout, and a pipe for stderr. Node's way
 * works everywhere, runs a script that has no #! line, and says why a command cannot start.
 */
export async function startChild(argv: string[], env: NodeJS.ProcessEnv): Promise<Child> {
  return (await posixSpawn(argv, env)) ?? nodeSpawn(argv, env);
}

function nodeSpawn([program = '', ...args]: string[], env: NodeJS.ProcessEnv): Child {
  const child = spawn(program, args, { detached: true, stdio: ['ignore', 'inherit', 'pipe'], env });
  return {
    pid: child.pid,
    stderr: child.stderr as Socket | undefined,
    exited: new Promise((resolve, reject) => {
      child.on('error', reject).on('exit', (code, signal) => {
        resolve(signal ? { code: 128 + constants.signals[signal], signal } : { code: code ?? 0 });
      });
    }),
  };
}
