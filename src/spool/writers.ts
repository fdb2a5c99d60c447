// Which files are open for writing, from one pass over /proc. It sees the processes that this user
// may inspect, in this PID namespace; where there is no /proc it sees none.
import { lstatSync, readdirSync, readlinkSync, statSync } from 'node:fs';
import { baseOf, decodeName } from '../core/names';

/** Processes come and go during the pass, and other users' are closed to us. */
function attempt<T>(call: () => T): T | undefined {
  try {
    return call();
  } catch {
    return undefined;
  }
}

export type IsBeingWritten = (name: string, ino: number) => boolean;

export function findWriters(): IsBeingWritten {
  // By base name, because a writer in a container or chroot knows the folder by another path.
  const descriptors = new Map<string, string[]>();
  for (const pid of attempt(() => readdirSync('/proc')) ?? []) {
    if (!/^\d+$/.test(pid)) continue;
    for (const fd of attempt(() => readdirSync(`/proc/${pid}/fd`)) ?? []) {
      const link = `/proc/${pid}/fd/${fd}`;
      attempt(() => {
        const path = decodeName(readlinkSync(link, 'buffer'));
        // The link's own mode bits tell how the file was opened.
        if (!path.startsWith('/') || !(lstatSync(link).mode & 0o200)) return;
        const base = baseOf(path);
        if (descriptors.get(base)?.push(link) === undefined) descriptors.set(base, [link]);
      });
    }
  }
  // Only a namesake is followed to its file: a stat on some unrelated dead mount would hang.
  return (name, ino) =>
    descriptors.get(baseOf(name))?.some((link) => attempt(() => statSync(link).ino) === ino) ?? false;
}
