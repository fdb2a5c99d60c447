// Forward-only migrations: file n of migrations/ takes the ledger to user_version n.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Fault } from '../core/errors';
import type { Db } from './sqlite';

/** This code runs from the bundle in dist/. */
const FOLDER = join(__dirname, '..', 'migrations');

/** "SWPR", in the database header. */
const APPLICATION_ID = 0x53575052;

const migrations = () =>
  readdirSync(FOLDER)
    .filter((name) => /^\d{4}_.*\.sql$/.test(name))
    .sort();

const versionOf = (db: Db) => db.pragma('user_version', { simple: true }) as number;

/** Refuses a database that this version must not write to. Returns whether it needs migrating. */
export function validate(db: Db, path: string): boolean {
  // One statement, so that another process's first migration is seen whole or not at all.
  const { id, version, tables } = db
    .prepare(`SELECT application_id AS id, user_version AS version, (SELECT count(*) FROM sqlite_schema) AS tables
      FROM pragma_application_id, pragma_user_version`)
    .get() as { id: number; version: number; tables: number };
  const known = migrations().length;
  if (version > known) {
    throw new Fault(
      'ledger',
      `The ledger ${path} was written by a newer version of sweeper (format ${version}; this one knows ${known})`,
      'Upgrade sweeper. The ledger has not been changed.',
    );
  }
  if (tables > 0 && id !== APPLICATION_ID) {
    throw new Fault('ledger', `${path} is another program's database`, 'Set state to a path of its own.');
  }
  return version < known;
}

/** All or nothing, so an upgrade that fails leaves a ledger that the earlier release still opens. */
export function migrate(db: Db): void {
  db.transaction(() => {
    // Read inside the transaction: another process may have been migrating too.
    const version = versionOf(db);
    for (const [index, name] of migrations().entries()) {
      if (index < version) continue;
      db.exec(readFileSync(join(FOLDER, name), 'utf8'));
      db.pragma(`application_id = ${APPLICATION_ID}`);
      db.pragma(`user_version = ${index + 1}`);
    }
  }).immediate();
}
