// A dry run: the same snapshot and triage as a sweep, and nothing after them.
import { publicName } from '../core/names';
import { describeRoute, routingKeyOf } from '../core/route';
import type { Ledger } from '../ledger/ledger';
import { requireUnread } from '../spool/folders';
import type { Pool } from '../spool/pool';
import type { SweepOptions } from '../sweep/options';
import { listUnread, takeSnapshot } from '../sweep/snapshot';
import { MAX_SETTLE_WAIT_MS, type Take, triage } from '../sweep/triage';
import { withReadOnlySite } from './read-only';

export interface DryRunEntry {
  name: string;
  fate: 'publish' | 'resend' | 'duplicate' | 'unknown' | 'failed' | 'wait';
  /** The destination, or the reason. */
  detail: string;
}

/** `keep` and `dedupe` go by content, so a true forecast has to read the file. */
async function repeats(
  take: Take,
  options: SweepOptions,
  ledger: Ledger,
  pool: Pool,
): Promise<string | undefined> {
  const known = options.keep && ledger.kept.get(take.name)?.sha256;
  if (!known && !options.dedupe) return undefined;
  const [found] = await pool.run(
    'examine',
    take.stat.size,
    [{ target: take.name, expect: take.stat, wantContent: false }],
    'unread',
  );
  if (found?.is !== 'ready') return undefined;
  if (found.sha256 === known) return 'has the same bytes as when it was last sent';
  const twin =
    options.dedupe &&
    ledger.files.publishedSince(publicName(take.name), found.sha256, Date.now() - options.dedupe);
  return twin ? `has the same name and bytes as ${twin}` : undefined;
}

async function forecast(take: Take, options: SweepOptions, ledger: Ledger, pool: Pool): Promise<DryRunEntry> {
  const { route } = take;
  const name = publicName(take.name);
  if (!route) return { name, fate: take.to === 'failed' ? 'failed' : 'unknown', detail: take.reason ?? '' };
  const repeat = await repeats(take, options, ledger, pool);
  if (repeat) return { name, fate: 'duplicate', detail: repeat };
  const key = route.exchange ? `, key "${routingKeyOf(route, name)}"` : '';
  return { name, fate: 'publish', detail: describeRoute(route) + key };
}

export function preview(options: SweepOptions): Promise<DryRunEntry[]> {
  requireUnread(options.folders.unread);
  return withReadOnlySite(options, async (ledger, pool) => {
    const forecasts = ledger.outbox.list().map(
      (claim): DryRunEntry => ({
        name: claim.originalName,
        fate: 'resend',
        detail: `pending since run ${claim.runId}`,
      }),
    );
    const listing = await listUnread(options);
    const snapshot = await takeSnapshot(listing.names, options, { pool, kept: ledger.kept });
    const fateOf = triage(snapshot, options, snapshot.takenAt + MAX_SETTLE_WAIT_MS);
    let room = options.maxFiles ?? Number.POSITIVE_INFINITY;
    for (const index of snapshot.order) {
      const fate = fateOf(index);
      if (fate.is === 'take' && room-- > 0) forecasts.push(await forecast(fate, options, ledger, pool));
      else
        forecasts.push({
          name: publicName(fate.name),
          fate: 'wait',
          detail: fate.is === 'wait' ? fate.reason : 'beyond maxFiles',
        });
    }
    for (const { name, cause } of listing.unreadable) {
      forecasts.push({ name: `${publicName(name)}/`, fate: 'wait', detail: `cannot be read: ${cause}` });
    }
    return forecasts;
  });
}
