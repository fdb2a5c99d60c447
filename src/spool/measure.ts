import { type Dir, lstatSync, opendirSync } from 'node:fs';
import { isOwn } from '../core/ignore';

export interface Amount {
  files: number;
  bytes: number;
}

/** Whether a folder holds more than this. It stops as soon as it knows, and passes over what it cannot read. */
export function holdsMoreThan(folder: string, recursive: boolean, most: Amount): boolean {
  const left = { ...most };
  const folders = [folder];
  for (const path of folders) {
    let dir: Dir | undefined;
    try {
      dir = opendirSync(path);
      for (let entry = dir.readSync(); entry; entry = dir.readSync()) {
        if (isOwn(entry.name)) continue;
        const inner = `${path}/${entry.name}`;
        if (!entry.isDirectory()) left.bytes -= lstatSync(inner, { throwIfNoEntry: false })?.size ?? 0;
        else if (recursive) folders.push(inner);
        if (--left.files < 0 || left.bytes < 0) return true;
      }
    } catch {
      // The listing that follows reports it.
    } finally {
      dir?.closeSync();
    }
  }
  return false;
}
