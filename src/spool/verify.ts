// For the worker: is the file that a message names inside `read`, and is it what the message says?
import { realpathSync } from 'node:fs';
import { causeOf } from '../core/errors';
import type { FileMessage } from '../core/message';
import { digest } from './digest';
import { isGone, type TaskContext, toFileStat, tryLstat } from './task';

export type Verification = { is: 'intact' } | { is: 'outside' } | { is: 'wrong'; reason: string };

export type Promised = Pick<FileMessage, 'fileName' | 'size' | 'sha256'>;

export function verify({ folders, progress }: TaskContext, files: Promised[]): Verification[] {
  return files.map(({ fileName, size, sha256 }): Verification => {
    const path = `${folders.read}/${fileName}`;
    const wrong = (reason: string): Verification => ({ is: 'wrong', reason: `${path} ${reason}` });
    try {
      const real = realpathSync.native(path);
      if (!real.startsWith(`${realpathSync.native(folders.read)}/`)) return { is: 'outside' };
      const stats = tryLstat(real);
      if (stats?.size !== size) return wrong(`has ${stats?.size} bytes, not the ${size} of its message`);
      const found = digest(real, toFileStat(stats), false, progress);
      if (found.is === 'unreadable') return wrong(found.reason);
      return found.is === 'ready' && found.sha256 === sha256
        ? { is: 'intact' }
        : wrong('does not match the sha256 of its message');
    } catch (error) {
      return wrong(isGone(error) ? 'does not exist' : `cannot be read: ${causeOf(error)}`);
    }
  });
}
