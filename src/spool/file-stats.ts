// What `stat` says of many names, packed into one array: a million of them take 40 MB.
import type { FileStat } from '../core/files';

export const FIELDS = 5;

/** `other`: a symlink, FIFO, socket or device. `denied`: it cannot even be looked at. */
const KINDS = ['absent', 'file', 'other', 'denied'] as const;
export type Kind = (typeof KINDS)[number];

export function put(packed: Float64Array, at: number, kind: Kind, stat?: FileStat): void {
  packed[at] = KINDS.indexOf(kind);
  if (!stat) return;
  packed[at + 1] = stat.size;
  packed[at + 2] = stat.mtimeMs;
  packed[at + 3] = stat.ctimeMs;
  packed[at + 4] = stat.ino;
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
