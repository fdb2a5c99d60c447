// What each Idempotency-Key was used for: a file for each key, written once, so that several listeners agree.
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { opendir, rm, stat, utimes, writeFile } from 'node:fs/promises';
import { diskFault } from '../../core/errors';
import { makeFolder, syncFolderAsync } from '../folders';
import { linkIfFree } from '../rename';
import { isGone, tryLstat } from '../task';
import type { UploadPaths } from './receipts';
import { withHandle } from './receive';

export const KEEP_KEYS_MS = 86_400_000;

export interface KeyRecord {
  /** A hash of the names and bytes of the request's files. */
  fingerprint: string;
  ids: string[];
}

const keysOf = ({ uploads }: UploadPaths) => `${uploads}/keys`;

/** Whether any key may still have to be honoured. Writing one changes its folder's time. */
export function hasRecentKeys(paths: UploadPaths): boolean {
  try {
    return Date.now() - (tryLstat(keysOf(paths))?.mtimeMs ?? 0) <= KEEP_KEYS_MS;
  } catch (error) {
    throw diskFault(`look at ${keysOf(paths)}`, error);
  }
}

/** `key` is a hash in hex. */
export function readKey(paths: UploadPaths, key: string): KeyRecord | undefined {
  try {
    return JSON.parse(readFileSync(`${keysOf(paths)}/${key}`, 'utf8'));
  } catch (error) {
    if (isGone(error)) return undefined;
    throw diskFault(`read ${keysOf(paths)}/${key}`, error);
  }
}

/** False if the key has a record already. */
export async function writeKey(paths: UploadPaths, key: string, record: KeyRecord): Promise<boolean> {
  const path = `${keysOf(paths)}/${key}`;
  const temporary = `${path}.${randomUUID()}`;
  makeFolder(keysOf(paths));
  try {
    const stats = await withHandle(temporary, 'wx', async (handle) => {
      await writeFile(handle, JSON.stringify(record));
      await handle.sync();
      return handle.stat();
    });
    if (!linkIfFree(temporary, path, stats)) return false;
    await syncFolderAsync(keysOf(paths));
    return true;
  } catch (error) {
    throw diskFault(`write ${path}`, error);
  } finally {
    await rm(temporary, { force: true });
  }
}

/** Starts its day afresh. */
export const touchKey = (paths: UploadPaths, key: string): Promise<void> =>
  utimes(`${keysOf(paths)}/${key}`, new Date(), new Date()).catch(() => {});

export async function expireKeys(paths: UploadPaths): Promise<void> {
  try {
    for await (const { name } of await opendir(keysOf(paths))) {
      const path = `${keysOf(paths)}/${name}`;
      const stats = await stat(path).catch(() => undefined);
      if (stats && Date.now() - stats.mtimeMs > KEEP_KEYS_MS) await rm(path, { force: true });
    }
  } catch (error) {
    if (!isGone(error)) throw diskFault(`tidy ${keysOf(paths)}`, error);
  }
}
