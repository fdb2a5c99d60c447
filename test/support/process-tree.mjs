// A launched program together with the processes that it has started.
import { readdirSync, readFileSync } from 'node:fs';

/**
 * Put before a command, this gives it PID and mount namespaces of its own, as a container has. The shell
 * stays as process 1, which reaps orphans and which no signal from inside could stop.
 */
export const inOwnPidNamespace = [
  ...['unshare', '--pid', '--fork', '--mount-proc', '--kill-child'],
  ...['sh', '-c', '"$@"; exit $?', 'sh'],
];

function describe(pid) {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
    const [state, parent] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    return [{ pid: Number(pid), state, parent: Number(parent) }];
  } catch {
    return [];
  }
}

export function treeOf({ child }) {
  if (child.exitCode !== null || child.signalCode) return [];
  const all = readdirSync('/proc')
    .filter((name) => /^\d+$/.test(name))
    .flatMap(describe);
  const tree = all.filter(({ pid }) => pid === child.pid);
  for (const { pid } of tree) tree.push(...all.filter(({ parent }) => parent === pid));
  return tree;
}

/** Whether one of them has stopped, as by SIGSTOP. */
export const hasStopped = (running) => treeOf(running).some(({ state }) => state === 'T');

export function signalTree(running, signal) {
  for (const { pid } of treeOf(running)) {
    try {
      process.kill(pid, signal);
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
  }
}

export function killTree(running) {
  signalTree(running, 'SIGKILL');
  return running.done;
}
