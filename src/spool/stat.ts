// What `stat` says of many names, packed into one array: a million of them take 40 MB.

import { codeOf, diskFault } from '../core/errors';
import type { FileStat, Place } from '../core/files';
import { pathOf, publicName } from '../core/names';
import { isFileError, type TaskContext, tryLstat } from './task';

export const FIELDS = 5;

/** `other`: a symlink, FIFO, socket or device. `denied`: it cannot even be looked at. */
const KINDS = ['absent', 'file', 'other', 'denied'] as const;
export type Kind = (typeof KINDS)[number];

export function stat({ folders, progress }: TaskContext, names: string[], folder: Place): Float64Array {
  const packed = new Float64Array(names.length * FIELDS);
  for (const [index, name] of names.entries()) {
    progress.tick();
    try {
      const stats = tryLstat(pathOf(folders[folder], name));
      if (!stats || stats.isDirectory()) continue;
      const kind = KINDS.indexOf(stats.isFile() ? 'file' : 'other');
      packed.set([kind, stats.size, stats.mtimeMs, stats.ctimeMs, stats.ino], index * FIELDS);
    } catch (error) {
      if (!isFileError(error) && codeOf(error) !== 'EIO')
        throw diskFault(`look at ${publicName(name)} in ${folders[folder]}`, error);
      packed[index * FIELDS] = KINDS.indexOf('denied');
    }
  }
  return packed;
}

export class FileStats {
  constructor(private readonly packed: Float64Array) {}

  kind(index: number): Kind {
    return KINDS[this.field(index, 0)] ?? 'absent';
  }

  mtime(index: number): number {
    return this.field(index, 2);
  }

  ctime(index: number): number {
    return this.field(index, 3);
  }

  at(index: number): FileStat {
    return {
      size: this.field(index, 1),
      mtimeMs: this.mtime(index),
      ctimeMs: this.ctime(index),
      ino: this.field(index, 4),
    };
  }

  private field(index: number, field: number): number {
    return this.packed[index * FIELDS + field] ?? 0;
  }
}
