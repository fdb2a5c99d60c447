// What file tasks have in common. A task is a batch of synchronous calls: several times quicker than
// `fs/promises`, and run on a worker thread whenever it could hold up the event loop.
import { lstatSync, type Stats } from 'node:fs';
import type { FileStat, Folders } from '../core/claim';
import { codeOf, diskFault, type Problem } from '../core/errors';

export class Cancelled extends Error {}

/** Shared between threads: tasks show that they are moving, and learn that they must stop. */
export class Progress {
  private readonly cells: Int32Array;

  constructor(readonly memory = new SharedArrayBuffer(8)) {
    this.cells = new Int32Array(memory);
  }

  tick(): void {
    Atomics.add(this.cells, 0, 1);
    if (Atomics.load(this.cells, 1)) throw new Cancelled();
  }

  get ticks(): number {
    return Atomics.load(this.cells, 0);
  }

  cancel(): void {
    Atomics.store(this.cells, 1, 1);
  }
}

export interface TaskContext {
  folders: Folders;
  progress: Progress;
}

/** The file is still where it came from. */
export type Unmoved =
  | { is: 'vanished' }
  | { is: 'left'; fault?: Problem }
  | { is: 'same'; sha256: string }
  | { is: 'stuck'; reason: string; unreadable?: boolean };

/** What a look at a file in `read` found. `held`: the look was cut short. */
export type Examined =
  | { is: 'ready'; stat: FileStat; sha256: string; content?: Uint8Array }
  | { is: 'unsettled'; stat: FileStat }
  | { is: 'unreadable'; reason: string }
  | { is: 'irregular' }
  | { is: 'missing' }
  | { is: 'held'; fault?: Problem };

/** `filed`: it has reached `unknown` or `failed`. */
export type Result = Unmoved | Examined | { is: 'filed'; sha256?: string };

export const toFileStat = ({ size, mtimeMs, ctimeMs, ino }: Stats): FileStat => ({
  size,
  mtimeMs,
  ctimeMs,
  ino,
});

export const isGone = (error: unknown): boolean => codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR';

/** `lstat`, or undefined if nothing is there. */
export function tryLstat(path: string | Buffer): Stats | undefined {
  try {
    return lstatSync(path, { throwIfNoEntry: false });
  } catch (error) {
    if (isGone(error)) return undefined;
    throw error;
  }
}

const FILE_ERRORS = [
  'EACCES',
  'EPERM',
  'ENAMETOOLONG',
  'EINVAL',
  'EILSEQ',
  'EBUSY',
  'ELOOP',
  'EFBIG',
  'ETXTBSY',
];

/** Whether the error concerns one file, and not the disk that all files share. */
export const isFileError = (error: unknown): boolean => FILE_ERRORS.includes(String(codeOf(error)));

/** The error as a value that can cross threads. Cancelling is nobody's fault. */
export function faultOf(action: string, error: unknown): Problem | undefined {
  if (error instanceof Cancelled) return undefined;
  const { message, hint } = diskFault(action, error);
  return { message, hint };
}
