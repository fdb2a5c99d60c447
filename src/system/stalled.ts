// Finds the paths whose mount does not answer. A call on such a mount can hang beyond the reach of any
// signal, and a thread that makes one keeps its process from exiting. So a child process makes the calls.
import { Fault, type Problem } from '../core/errors';
import { hasRemoteMounts } from './mounts';

const TIMEOUT_MS = 2000;

/** `statfs` is never answered from a cache. Each path has a thread of its own. */
const PROBE = `
  const { statfs, stat } = require('node:fs/promises');
  console.log('started');
  process.argv.slice(1).forEach((path, index) =>
    statfs(path).then(() => stat(path)).catch(() => {}).then(() => console.log(index)));`;

/** Paths that a child is still hanging on. They are not tried again, so that such children do not pile up. */
const hanging = new Set<string>();

async function probe(paths: string[]): Promise<string[]> {
  const { spawn } = await import('node:child_process');
  const child = spawn(process.execPath, ['-e', PROBE, '--', ...paths], {
    cwd: '/',
    env: { UV_THREADPOOL_SIZE: String(paths.length) },
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  return new Promise((resolve) => {
    let output = '';
    let timer: NodeJS.Timeout | undefined;
    const unanswered = () => paths.filter((_, index) => !output.includes(`\n${index}\n`));
    const giveUp = () => {
      const stalled = unanswered();
      for (const path of stalled) hanging.add(path);
      child.kill('SIGKILL');
      child.unref();
      resolve(stalled);
    };
    child.stdout.setEncoding('utf8').on('data', (text) => {
      output += text;
      // Answers that came while this thread was busy are read before giving up.
      timer ??= setTimeout(() => setImmediate(giveUp), TIMEOUT_MS);
    });
    // A child that could not run has found nothing wrong.
    child.on('error', () => resolve([]));
    child.on('close', () => {
      clearTimeout(timer);
      for (const path of paths) hanging.delete(path);
      resolve([]);
    });
  });
}

/** Takes no time on a machine with local disks alone, and 2 seconds if a mount is stalled. */
export async function findStalled(paths: string[]): Promise<string[]> {
  if (!hasRemoteMounts()) return [];
  const known = paths.filter((path) => hanging.has(path));
  const others = paths.filter((path) => !hanging.has(path));
  return [...known, ...(others.length ? await probe(others) : [])];
}

export const stalledProblem = (path: string): Problem => ({
  message: `${path} is stalled: its mount does not answer`,
  hint: 'Check its file server and the network, or mount it again. Runs wait until it answers.',
});

export function stalledFault(path: string): Fault {
  const { message, hint } = stalledProblem(path);
  return new Fault('disk', message, hint);
}
