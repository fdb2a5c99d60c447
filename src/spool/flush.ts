import { closeSync, openSync, statSync } from 'node:fs';
import type { Place } from '../core/files';
import { remoteKind } from '../system/mounts';
import { syncFileSystem } from './native';
import type { TaskContext } from './task';

/** Puts on disk the bytes of every file that is renamed into `read` from `from`. False if it cannot. */
export function flush({ folders }: TaskContext, from: Place): boolean {
  // FUSE does not pass the call on. And from another device files are copied, which syncs each.
  if (remoteKind(folders.read) || statSync(folders.read).dev !== statSync(folders[from]).dev) return false;
  const fd = openSync(folders.read, 'r');
  try {
    return syncFileSystem(fd);
  } finally {
    closeSync(fd);
  }
}
