import { spawn } from 'node:child_process';
import { jsonLines } from './util.mjs';

const live = new Set();
process.on('exit', () => {
  for (const child of live) child.kill('SIGKILL');
});

/** Ours, less whatever would change a command's settings or its start-up time. */
export const cleanEnv = () =>
  Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^(SWEEPER_|NODE_EXTRA_CA_CERTS|NO_COLOR|npm_)/.test(name),
    ),
  );

/** Starts a program and collects its output. `done` resolves to the same object, with `code` or `signal`. */
export function launch([program, ...args], { env, ...options } = {}) {
  const child = spawn(program, args.map(String), {
    stdio: ['ignore', 'pipe', 'pipe'],
    ...options,
    env: { ...cleanEnv(), ...env },
  });
  live.add(child);
  const running = {
    child,
    stdout: '',
    stderr: '',
    alive: true,
    kill: (signal = 'SIGKILL') => child.kill(signal),
    stop: (signal = 'SIGTERM') => {
      child.kill(signal);
      return running.done;
    },
    get logs() {
      return jsonLines(running.stderr.slice(0, running.stderr.lastIndexOf('\n') + 1));
    },
    get lines() {
      return jsonLines(running.stdout);
    },
    /** The last JSON line of stdout. */
    get json() {
      return running.lines.at(-1);
    },
  };
  for (const name of ['stdout', 'stderr']) {
    child[name]?.setEncoding('utf8').on('data', (text) => {
      running[name] += text;
    });
  }
  running.done = new Promise((resolve, reject) => {
    child.on('error', reject).on('close', (code, signal) => {
      live.delete(child);
      resolve(Object.assign(running, { code, signal, alive: false }));
    });
  });
  return running;
}
