// What the overview's sites add up to.
import type { Counted, SiteOverview } from './types';

export type Tone = 'good' | 'warn' | 'bad' | 'busy' | 'quiet';

/** None for a feed whose ledger cannot be read. */
export const countsOf = ({ status }: SiteOverview): Counted | undefined =>
  'backlog' in status ? status : undefined;

/** Each is undefined where it is not known. The daemon counts a folder that does not answer as empty. */
export function figuresOf(site: SiteOverview) {
  const counts = countsOf(site);
  const { stalledFolders } = site.status;
  return {
    backlog: stalledFolders.includes('unread') ? undefined : counts?.backlog,
    pending: counts?.pending,
    records: counts?.pendingRecords,
    failed: stalledFolders.includes('failed') ? undefined : counts?.failed,
    awaited: counts && (counts.results?.awaited ?? 0),
    failedResults: counts && (counts.results?.failed ?? 0),
  };
}

export type Figure = keyof ReturnType<typeof figuresOf>;

export const totalOf = (sites: SiteOverview[], figure: Figure): number =>
  sites.reduce((sum, site) => sum + (figuresOf(site)[figure] ?? 0), 0);

/** The times that the sites have, earliest first. */
export const timesOf = (sites: SiteOverview[], pick: (counts: Counted) => string | null | undefined) =>
  sites
    .map(countsOf)
    .flatMap((counts) => (counts && pick(counts)) ?? [])
    .sort();

export const hasResults = (sites: SiteOverview[]): boolean => sites.some((site) => countsOf(site)?.results);

export function healthOf(site: SiteOverview): [Tone, string] {
  const { healthy, stalledFolders, problems } = site.status;
  const counts = countsOf(site);
  if (healthy) return counts?.warnings.length ? ['warn', 'needs a look'] : ['good', 'healthy'];
  if (stalledFolders.length) return ['bad', 'stalled'];
  return ['bad', counts?.overdue && problems.length === 1 ? 'overdue' : 'unhealthy'];
}

/** Changes when a run begins or ends, or a figure moves. */
export const revisionOf = (sites: SiteOverview[]): string =>
  JSON.stringify(
    sites.map((site) => [countsOf(site)?.lastRun?.runId, countsOf(site)?.holder?.runId, figuresOf(site)]),
  );
