// Naming a process so that another can tell later whether it still runs, where that can be told at all.
import { readFileSync, readlinkSync } from 'node:fs';
import { codeOf } from '../core/errors';

export interface ProcessId {
  pid: number;
  /** These three are empty where there is no /proc. */
  boot: string;
  pidNamespace: string;
  startTime: string;
}

function orEmpty(read: () => string): string {
  try {
    return read().trim();
  } catch {
    return '';
  }
}

/** The fields of /proc/<pid>/stat after the command's name, which may hold anything. */
const statOf = (pid: number | 'self') =>
  orEmpty(() => readFileSync(`/proc/${pid}/stat`, 'latin1'))
    .replace(/^.*\) /s, '')
    .split(' ');

export const ownProcessId = (): ProcessId => ({
  pid: process.pid,
  boot: orEmpty(() => readFileSync('/proc/sys/kernel/random/boot_id', 'latin1')),
  pidNamespace: orEmpty(() => readlinkSync('/proc/self/ns/pid')),
  startTime: statOf('self')[19] ?? '',
});

/** Undefined for a process of another host or container. */
export function isRunning(other: ProcessId): boolean | undefined {
  const { boot, pidNamespace } = ownProcessId();
  if (!boot || other.boot !== boot || other.pidNamespace !== pidNamespace) return undefined;
  try {
    process.kill(other.pid, 0);
  } catch (error) {
    if (codeOf(error) === 'ESRCH') return false;
  }
  const [state, ...rest] = statOf(other.pid);
  // /proc may hide other users' processes.
  return state ? state !== 'Z' && rest[18] === other.startTime : undefined;
}
