import { Ledger } from '../ledger/ledger';
import { Pool } from '../spool/pool';
import type { Site } from '../sweep/options';

/** Lends the ledger and the folders to work that only looks. It takes no lock and holds up no run. */
export function withReadOnlySite<T>(
  site: Site,
  work: (ledger: Ledger, pool: Pool) => Promise<T>,
): Promise<T> {
  const pool = new Pool(site.folders, site.concurrency);
  return Ledger.read(site.state, (ledger) => work(ledger, pool).finally(() => pool.close()));
}
