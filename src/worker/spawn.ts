import { spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { constants } from 'node:os';
import { posixSpawn } from './posix-spawn';

export interface Exit {
  /** As a shell would report it: 128 and the signal's number, if one ended it. */
  code: number;
  signal?: string;
}

/** Without a pipe, stdin is empty and stdout is ours. */
export interface Pipes {
  stdin?: boolean;
  stdout?: boolean;
}

export interface Child {
  /** Also that of its process group. Not set if it could not start. */
  pid?: number;
  stdin?: Socket;
  stdout?: Socket;
  stderr?: Socket;
  /** How much of what was written to `stdin` is still in the pipe, where the system tells. */
  unreadBytes?(): number | undefined;
  /** Rejects if it could not start. */
  exited: Promise<Exit>;
}

/**
 * Starts a command in a session of its own, with a pipe for stderr. Node's way works everywhere, runs a
 * script that has no #! line, and says why a command cannot start.
 */
export async function startChild(argv: string[], env: NodeJS.ProcessEnv, pipes: Pipes): Promise<Child> {
  return (await posixSpawn(argv, env, pipes)) ?? nodeSpawn(argv, env, pipes);
}

function nodeSpawn([program = '', ...args]: string[], env: NodeJS.ProcessEnv, pipes: Pipes): Child {
  const child = spawn(program, args, {
    detached: true,
    stdio: [pipes.stdin ? 'pipe' : 'ignore', pipes.stdout ? 'pipe' : 'inherit', 'pipe'],
    env,
  });
  return {
    pid: child.pid,
    stdin: (child.stdin ?? undefined) as Socket | undefined,
    stdout: (child.stdout ?? undefined) as Socket | undefined,
    stderr: child.stderr as Socket | undefined,
    exited: new Promise((resolve, reject) => {
      child.on('error', reject).on('exit', (code, signal) => {
        resolve(signal ? { code: 128 + constants.signals[signal], signal } : { code: code ?? 0 });
      });
    }),
  };
}
