// Chooses each file's target, before the journal is written. Recovery depends on one thing that is
// settled here: the target did not exist then, so a file found there later is the claim's own.
import { mkdirSync } from 'node:fs';
import { type Claim, type FileStat, isUnchanged } from '../core/claim';
import { causeOf, codeOf } from '../core/errors';
import { baseOf, dirOf, joinName, pathOf, publicName, withSuffix } from '../core/names';
import { syncFolder } from './folders';
import { faultOf, isFileError, type TaskContext, toFileStat, tryLstat, type Unmoved } from './task';

export interface Wish extends Pick<Claim, 'id' | 'from' | 'source' | 'to' | 'target'> {
  /** The source must still be this, or it is left where it is. */
  expect?: FileStat;
  /** The target belongs to another claim, even if no file is there. */
  reserved: boolean;
}

/** `target` and `stat` are given where the wish does not have them already. */
export type Plan = { is: 'planned'; target?: string; stat?: FileStat } | Unmoved;

/** The usual limit on a name's bytes, then those of encrypting and older file systems. */
const NAME_LIMITS = [255, 143, 64];
const SUFFIXED = NAME_LIMITS.flatMap((limit) => [8, 12].map((digits) => ({ limit, digits })));

/** Makes `dir` under `root`. Where a file or symlink has a part's name, the part gets a suffix. */
function makeSubfolder(root: string, dir: string): string {
  let made = '';
  for (const part of dir.split('/')) {
    for (let attempt = 0; ; attempt++) {
      const name = joinName(made, withSuffix(part, attempt ? `-${attempt}` : '', 255));
      const path = `${root}/${name}`;
      const found = tryLstat(path);
      if (found && !found.isDirectory()) continue;
      if (!found) {
        mkdirSync(path, { recursive: true });
        syncFolder(`${root}/${made}`);
      }
      made = name;
      break;
    }
  }
  return made;
}

/** The suffix comes from the id, so a name dropped a million times is placed as fast as the first. */
export function freeName(root: string, dir: string, base: string, id: string, reserved: boolean): string {
  const isFree = (name: string) => {
    try {
      return !tryLstat(pathOf(root, name));
    } catch (error) {
      if (codeOf(error) === 'ENAMETOOLONG') return false;
      throw error;
    }
  };
  if (!reserved && isFree(joinName(dir, base))) return joinName(dir, base);
  for (const { limit, digits } of SUFFIXED) {
    const name = joinName(dir, withSuffix(base, `-${id.slice(-digits)}`, limit));
    if (isFree(name)) return name;
  }
  throw Object.assign(new Error('its path would be too long'), { code: 'ENAMETOOLONG' });
}

export function plan({ folders, progress }: TaskContext, wishes: Wish[]): Plan[] {
  const subfolders = new Map<string, string>();
  const subfolder = (root: string, dir: string) => {
    const made = subfolders.get(`${root}/${dir}`) ?? makeSubfolder(root, dir);
    subfolders.set(`${root}/${dir}`, made);
    return made;
  };

  return wishes.map((wish): Plan => {
    const root = folders[wish.to];
    try {
      progress.tick();
      const source = tryLstat(pathOf(folders[wish.from], wish.source));
      if (!source) return { is: 'vanished' };
      if (wish.expect && !isUnchanged(source, wish.expect)) return { is: 'left' };
      const dir = dirOf(wish.target);
      const target = freeName(root, dir && subfolder(root, dir), baseOf(wish.target), wish.id, wish.reserved);
      return {
        is: 'planned',
        target: target === wish.target ? undefined : target,
        stat: wish.expect ? undefined : toFileStat(source),
      };
    } catch (error) {
      // The file stays where it is, so blaming it for an I/O error can do no harm.
      if (isFileError(error) || codeOf(error) === 'EIO')
        return { is: 'stuck', reason: `cannot be moved to ${wish.to}: ${causeOf(error)}` };
      return { is: 'left', fault: faultOf(`make room for ${publicName(wish.source)} in ${root}`, error) };
    }
  });
}
