import { accessSync, constants, existsSync, mkdirSync, statfsSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { sleep } from '../core/async';
import { codeOf, type Problem } from '../core/errors';
import { explain, isBusy } from './errors';
import { migrate, validate } from './migrate';
import { connect, type Db, Sql } from './sqlite';

/** Linux `statfs` types on which WAL's shared memory cannot be trusted. */
const NETWORK_FILE_SYSTEMS = new Map([
  [0x6969, 'NFS'],
  [0x517b, 'SMB'],
  [0xff534d42, 'CIFS'],
  [0xfe534d42, 'SMB2'],
  [0x00c36400, 'CephFS'],
  [0x5346414f, 'AFS'],
  [0x6b414653, 'AFS'],
  [0x01021997, '9P'],
  [0x0bd00bd0, 'Lustre'],
  [0x47504653, 'GPFS'],
  [0x01161970, 'GFS2'],
  [0x7461636f, 'OCFS2'],
  [0x65735546, 'FUSE'],
]);

/** The ledger's folder, or the one that it would be created in. */
function nearestFolder(path: string): string {
  const folder = dirname(path);
  return existsSync(folder) ? folder : nearestFolder(folder);
}

/** The kind of network file system that the ledger is on, if any. */
function networkFileSystem(path: string): string | undefined {
  return NETWORK_FILE_SYSTEMS.get(
    Number(BigInt.asUintN(32, statfsSync(nearestFolder(path), { bigint: true }).type)),
  );
}

export function networkWarning(path: string): Problem | undefined {
  const kind = networkFileSystem(path);
  if (!kind) return undefined;
  return {
    message: `The ledger ${path} is on a network file system (${kind}), so it runs without WAL`,
    hint: 'The run lock is only as good as the locks of that mount. If no other host needs it, set state to a local disk.',
  };
}

/** Left by whoever opens the ledger over a network. The file server sees a local disk, and would use WAL. */
const sharedMarkOf = (path: string) => `${path}.shared`;

export const isKnownShared = (path: string): boolean => existsSync(sharedMarkOf(path));

export function makeFolderFor(path: string): void {
  try {
    mkdirSync(dirname(path), { recursive: true });
  } catch (error) {
    throw explain(error, path);
  }
}

/** Changing the journal mode fails at once under contention, whatever the busy timeout. */
async function setJournalMode(db: Db, mode: string, timeoutMs: number): Promise<void> {
  for (const started = Date.now(); ; await sleep(5 + Math.random() * 20)) {
    try {
      db.pragma(`journal_mode = ${mode}`);
      return;
    } catch (error) {
      if (!isBusy(error) || Date.now() - started > timeoutMs) throw error;
    }
  }
}

/** Opens the ledger for writing, creating and migrating it as needed. */
export async function openToWrite(path: string, timeoutMs: number): Promise<Sql> {
  makeFolderFor(path);
  let db: Db | undefined;
  try {
    db = connect(path, { timeout: timeoutMs });
    const outdated = validate(db, path);
    if (networkFileSystem(path) && !isKnownShared(path)) writeFileSync(sharedMarkOf(path), '');
    await setJournalMode(db, isKnownShared(path) ? 'DELETE' : 'WAL', timeoutMs);
    // better-sqlite3 falls back to NORMAL in WAL mode, which can lose commits at a power cut.
    db.pragma('synchronous = FULL');
    // Sorts stay off /tmp, which may be read-only.
    db.pragma('temp_store = MEMORY');
    if (outdated) migrate(db);
    return new Sql(db, path);
  } catch (error) {
    db?.close();
    throw explain(error, path);
  }
}

/** Why this user cannot write the ledger, or create it. Changes nothing. */
export function writeError(path: string): unknown {
  try {
    for (const each of [nearestFolder(path), path, `${path}.lock`].filter(existsSync))
      accessSync(each, constants.W_OK);
    return undefined;
  } catch (error) {
    return explain(error, path);
  }
}

function isAbsent(path: string): boolean {
  try {
    return statSync(path).size === 0;
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return true;
    throw error;
  }
}

/** Opens the ledger for reading. One that does not exist reads as empty, and is not created. */
export function openToRead(path: string): Sql {
  let db: Db | undefined;
  try {
    // A connection that may write removes the -wal and -shm files as it leaves; a read-only one cannot.
    db = isAbsent(path)
      ? connect(':memory:', {})
      : connect(path, { fileMustExist: true, readonly: writeError(path) !== undefined });
    if (validate(db, path)) migrate(db);
    db.pragma('query_only = ON');
    return new Sql(db, path);
  } catch (error) {
    db?.close();
    throw explain(error, path);
  }
}
