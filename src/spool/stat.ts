// What `stat` says of many names, packed into one array: a million of them take 40 MB.

import { codeOf, diskFault } from '../core/errors';
import type { FileStat, Place } from '../core/files';
import { pathOf, publicName } from '../core/names';
import { OpenFolder } from './open-folder';
import { isFileError, type TaskContext, tryLstat } from './task';

export const FIELDS = 5;

/** `other`: a symlink, FIFO, socket or device. `denied`: it cannot even be looked at. */
const KINDS = ['absent', 'file', 'other', 'denied'] as const;
export type Kind = (typeof KINDS)[number];

/** Fewer names than this do not repay loading koffi. */
const MANY_NAMES = 256;

function look(root: string, name: string): [Kind, FileStat?] {
  try {
    const stats = tryLstat(pathOf(root, name));
    return !stats || stats.isDirectory() ? ['absent'] : [stats.isFile() ? 'file' : 'other', stats];
  } catch (error) {
    if (isFileError(error) || codeOf(error) === 'EIO') return ['denied'];
    throw diskFault(`look at ${publicName(name)} in ${root}`, error);
  }
}

function put(packed: Float64Array, at: number, kind: Kind, stat?: FileStat): void {
  packed[at] = KINDS.indexOf(kind);
  if (!stat) return;
  packed[at + 1] = stat.size;
  packed[at + 2] = stat.mtimeMs;
  packed[at + 3] = stat.ctimeMs;
  packed[at + 4] = stat.ino;
}

export function stat({ folders, progress }: TaskContext, names: string[], folder: Place): Float64Array {
  const packed = new Float64Array(names.length * FIELDS);
  const open = names.length >= MANY_NAMES ? new OpenFolder(folders[folder]) : undefined;
  try {
    names.forEach((name, index) => {
      progress.tick();
      const regular = open?.stat(name);
      if (regular) put(packed, index * FIELDS, 'file', regular);
      else put(packed, index * FIELDS, ...look(folders[folder], name));
    });
  } finally {
    open?.close();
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
