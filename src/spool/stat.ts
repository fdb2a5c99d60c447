// The task that looks at the names of a listing.
import { codeOf, diskFault } from '../core/errors';
import type { FileStat, Place } from '../core/files';
import { pathOf, publicName } from '../core/names';
import { FIELDS, type Kind, put } from './file-stats';
import { OpenFolder } from './open-folder';
import { isFileError, type TaskContext, tryLstat } from './task';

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
