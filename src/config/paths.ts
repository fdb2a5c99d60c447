// Where the folders and the ledger are, and whether they can stand that way to each other.
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { Fault } from '../core/errors';
import { FOLDERS, type Folder, type Folders } from '../core/files';
import { below } from '../core/names';
import { realPath } from '../spool/folders';
import { stalledFault } from '../system/stalled';
import type { Values } from './settings';

function statOf(path: string) {
  try {
    return statSync(path, { bigint: true, throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

function validate(folders: Folders, state: string, recursive: boolean): void {
  const places = FOLDERS.map((name) => ({
    name,
    path: realPath(folders[name]),
    stats: statOf(folders[name]),
  }));
  const isSwept = (sub: string) => !/(^|\/)\./.test(sub) && recursive;
  for (const outer of places) {
    for (const inner of places.filter((place) => place !== outer)) {
      // Bind mounts give one folder two real paths.
      const sameNode =
        outer.stats && outer.stats.dev === inner.stats?.dev && outer.stats.ino === inner.stats.ino;
      if (outer.path === inner.path || sameNode) {
        throw new Fault(
          'usage',
          `${outer.name} and ${inner.name} are the same folder, ${outer.path}`,
          'Give each a folder of its own.',
        );
      }
      const sub = below(outer.path, inner.path);
      if (sub !== undefined && (outer.name !== 'unread' || isSwept(sub))) {
        const harm = [outer.name, inner.name].includes('unread')
          ? 'files would be swept again'
          : 'their files would get mixed';
        throw new Fault(
          'usage',
          `${inner.name} (${inner.path}) is inside ${outer.name}, so ${harm}`,
          'Put the folders side by side.',
        );
      }
    }
  }
  const sub = below(realPath(folders.unread), realPath(state));
  if (sub !== undefined && (isSwept(sub) || !/^\.|\//.test(sub))) {
    throw new Fault(
      'usage',
      `The ledger ${state} is inside unread, where it would be swept`,
      'Set state to a path outside it.',
    );
  }
}

export interface Paths {
  folders: Folders;
  state: string;
  /** The folders whose mount does not answer. They have not been touched, and must not be. */
  stalled: Folder[];
}

export async function locate(
  values: Values,
  findStalled: (paths: string[]) => Promise<string[]>,
): Promise<Paths> {
  const folders = Object.fromEntries(
    FOLDERS.map((name) => [name, values[name] ?? join(values.dir, name)]),
  ) as Folders;
  const given = values.state ?? join(values.dir, '.sweeper', 'state.db');
  const silent = await findStalled([...Object.values(folders), given]);
  if (silent.includes(given)) throw stalledFault(given);
  const state = statOf(given)?.isDirectory() ? join(given, 'state.db') : given;
  if (!silent.length) validate(folders, state, values.recursive);
  return { folders, state, stalled: FOLDERS.filter((name) => silent.includes(folders[name])) };
}
