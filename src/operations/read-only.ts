import type { Folder, Version } from '../core/files';
import type { ClaimEvent } from '../core/transitions';
import { Ledger } from '../ledger/ledger';
import { Pool } from '../spool/pool';
import type { Site } from '../sweep/options';

export interface OpenSite {
  ledger: Ledger;
  pool: Pool;
}

/** Lends the ledger and the folders to work that only looks. It takes no lock and holds up no run. */
export function withReadOnlySite<T>(
  site: Site,
  work: (ledger: Ledger, pool: Pool) => Promise<T>,
): Promise<T> {
  const pool = new Pool(site);
  return Ledger.read(site.state, (ledger) => work(ledger, pool).finally(() => pool.close()));
}

/** Hashes one file that is expected to be this version. */
export async function hashOf(
  pool: Pool,
  folder: Folder,
  name: string,
  { size, mtimeMs }: Version,
): Promise<ClaimEvent | null> {
  const { events } = await pool.run('hash', size, [{ name, size, mtimeMs }], folder, 0);
  return events[0] ?? null;
}
