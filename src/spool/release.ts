// The second half of a move by copy: getting rid of the source. It is renamed aside first and checked
// there, since a plain unlink could hit a file that a producer has just put in its place. One that may
// have a writer whom sweeper cannot see is not deleted, but held under a hidden name.
import { mkdirSync, readlinkSync, rmdirSync, type Stats } from 'node:fs';
import { monotonicNow } from '../core/async';
import type { HeldSource } from '../core/claim';
import { isSameVersion, isUnchanged } from '../core/files';
import { baseOf, dirOf, joinName, pathOf } from '../core/names';
import { freeName, type Move } from './plan';
import { sha256Of, withFile } from './read';
import { linkIfFree, removeFile, renameIfFree } from './rename';
import { hasCode, isFileError, isGone, type Path, type Progress, type TaskContext, tryLstat } from './task';
import { Writers } from './writers';

/** In the source's own folder. One for all, so that a listing has one entry to pass over. */
const HIDDEN_FOLDER = '.sweeper-held';

type Location = Pick<HeldSource, 'folder' | 'name'>;

const asideOf = ({ id, from, source }: Move): Location => ({
  folder: from,
  name: joinName(dirOf(source), `.sweeper-${id}`),
});

/**
 * Where a source can be once it has left its name, the best place to hold it first. It has to stay on its
 * file system, or its writer would lose it; and a subfolder can be a mount of its own. A claim that
 * holds a source already is moving its own copy on, and what lies in those places is no part of that move.
 */
function hidingPlaces(move: Move): Location[] {
  const { id, from, held } = move;
  if (held) return [asideOf(move)];
  return [{ folder: 'held', name: id }, { folder: from, name: `${HIDDEN_FOLDER}/${id}` }, asideOf(move)];
}

/** `torn`: the source was written to, so it stays, and the copy must go. */
export type Release = { torn: boolean; held?: HeldSource };

export function haveSameBytes(a: Path, b: Path, progress: Progress): boolean {
  const [first, second] = [tryLstat(a), tryLstat(b)];
  if (first?.isSymbolicLink() && second?.isSymbolicLink())
    return readlinkSync(a, 'buffer').equals(readlinkSync(b, 'buffer'));
  if (!first?.isFile() || !second?.isFile() || first.size !== second.size) return false;
  const hashOf = (path: Path) => withFile(path, (fd) => sha256Of(fd, first.size, progress));
  return hashOf(a) === hashOf(b);
}

/** Make one for each task. */
export class SourceRelease {
  private readonly writers = new Writers(monotonicNow());
  private readonly unusable = new Set<string>();

  /** Without `mayHold`, a source is deleted even if its writers cannot be seen. */
  constructor(
    private readonly context: TaskContext,
    private readonly mayHold: boolean,
  ) {}

  /** Call it once the copy would survive a power cut. */
  release(move: Move): Release {
    const source = this.pathOf(move, move.source);
    const found = tryLstat(source);
    if (!found) return { torn: false };
    // Another inode is a new drop, which leaves the copy as good as it was.
    if (!isUnchanged(found, move.stat)) return { torn: found.ino === move.stat.ino };
    try {
      renameIfFree(source, this.locate(asideOf(move)), found);
    } catch (error) {
      if (!isGone(error)) throw error;
    }
    return this.finish(move, true) ?? { torn: false };
  }

  /** Deals with a source that has been set aside, if there is one. Without a copy, it goes back. */
  finish(move: Move, isCopied: boolean): Release | undefined {
    for (const location of hidingPlaces(move).reverse()) {
      const aside = this.locate(location);
      const found = tryLstat(aside);
      if (!found) continue;
      const writer = this.writers.at(aside, found);
      if (!isCopied || writer === 'open' || !this.isCopiedWhole(move, aside, found)) {
        this.putBack(move, aside, found);
        return { torn: writer === 'open' || found.ino === move.stat.ino };
      }
      if (writer === 'unseen' && this.mayHold && !move.held)
        return { torn: false, held: this.hold(move, location, found) };
      removeFile(aside);
      return { torn: false };
    }
    return undefined;
  }

  private pathOf(move: Move, name: string): Path {
    return pathOf(this.context.folders[move.from], name);
  }

  private locate({ folder, name }: Location): Path {
    return pathOf(this.context.folders[folder], name);
  }

  /** Where the rename has changed the inode number or mtime, as on FUSE mounts, only the bytes can tell. */
  private isCopiedWhole(move: Move, aside: Path, found: Stats): boolean {
    if (found.ino === move.stat.ino && isSameVersion(found, move.stat)) return true;
    return haveSameBytes(aside, pathOf(this.context.folders[move.to], move.target), this.context.progress);
  }

  private putBack(move: Move, aside: Path, found: Stats): void {
    const source = this.pathOf(move, move.source);
    // A crash between the link and the unlink leaves it under both names.
    if (found.nlink > 1 && tryLstat(source)?.ino === found.ino) removeFile(aside);
    else if (!linkIfFree(aside, source, found)) {
      const root = this.context.folders[move.from];
      const name = freeName(root, dirOf(move.source), baseOf(move.source), move.id, true);
      renameIfFree(aside, pathOf(root, name), found);
    }
  }

  private hold(move: Move, current: Location, found: Stats): HeldSource {
    const { size, mtimeMs } = found;
    for (const place of hidingPlaces(move)) {
      if (place.folder === current.folder && place.name === current.name) break;
      const folder = { ...place, name: dirOf(place.name) };
      const key = `${move.from}/${dirOf(move.source)}/${place.folder}`;
      if (this.unusable.has(key)) continue;
      try {
        mkdirSync(this.locate(folder), { recursive: true, mode: 0o700 });
        if (renameIfFree(this.locate(current), this.locate(place), found)) return { ...place, size, mtimeMs };
      } catch (error) {
        // ENOENT: another thread has just found the same, and removed the folder.
        if (!hasCode(error, 'EXDEV', 'ENOENT') && !isFileError(error)) throw error;
        this.unusable.add(key);
        removeIfEmpty(this.locate(folder));
      }
    }
    return { ...current, size, mtimeMs };
  }
}

function removeIfEmpty(folder: Path): void {
  try {
    rmdirSync(folder);
  } catch {
    // It still holds something.
  }
}

/** Deletes held sources that are still as they were. Returns which of them are gone. */
export function removeHeld({ folders, progress }: TaskContext, sources: HeldSource[]): boolean[] {
  const removed = sources.map((source) => {
    progress.tick();
    const path = pathOf(folders[source.folder], source.name);
    try {
      const found = tryLstat(path);
      if (found && !isSameVersion(found, source)) return false;
      removeFile(path);
      return true;
    } catch (error) {
      if (!isFileError(error)) throw error;
      return false;
    }
  });
  for (const folder of new Set(sources.map((source) => source.folder)))
    removeIfEmpty(folder === 'held' ? folders.held : pathOf(folders[folder], HIDDEN_FOLDER));
  return removed;
}
