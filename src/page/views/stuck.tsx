// What is waiting or failed, and why. A list is asked for only while the overview counts something in it.
import { formatCount } from '../../core/text';
import { CAUSES, type Cause, isMeantToStay } from '../../operations/causes';
import { pathOf } from '../api';
import { countsOf, figuresOf, totalOf } from '../figures';
import { usePoll } from '../poll';
import type { SiteOverview, Trace } from '../types';
import { Files } from './file';
import { Section } from './parts';
import { Trouble } from './text';

const LIMIT = 20;
const HEADINGS = { failed: 'Failed', pending: 'Pending', waiting: 'Waiting' };

function useList(
  state: keyof typeof HEADINGS,
  feed: string | undefined,
  count: number,
  revision: unknown = count,
) {
  const path = count ? pathOf('page/files', { state, feed, limit: LIMIT }) : undefined;
  const isBehind = ({ length }: Trace[]) => length !== Math.min(count, LIMIT);
  return {
    state,
    count,
    ...usePoll<Trace[]>(path, { everyMs: 60_000, revision: JSON.stringify(revision), isBehind }),
  };
}

function causesOf(sites: SiteOverview[]): [Cause, number][] {
  const counts = new Map<Cause, number>();
  for (const { cause, count } of sites.flatMap((site) => countsOf(site)?.notTaken ?? []))
    counts.set(cause, (counts.get(cause) ?? 0) + count);
  return [...counts];
}

const describe = (causes: [Cause, number][]) =>
  causes.map(([cause, count]) => `${CAUSES[cause]} (${formatCount(count)})`).join('; ');

export function Stuck({ feed, sites }: { feed?: string; sites: SiteOverview[] }) {
  const causes = causesOf(sites);
  const held = causes.filter(([cause]) => !isMeantToStay(cause));
  const leftAlone = causes.filter(([cause]) => isMeantToStay(cause));
  const backlog = totalOf(sites, 'backlog');
  // A subfolder or a stray marker waits too, though it is no file of the backlog.
  const waiting = Math.max(backlog, ...held.map(([, count]) => count));
  const lists = [
    useList('failed', feed, totalOf(sites, 'failed') + totalOf(sites, 'failedResults')),
    useList('pending', feed, totalOf(sites, 'pending')),
    useList('waiting', feed, waiting, [backlog, held, sites.map((site) => countsOf(site)?.oldest?.name)]),
  ];
  const traces = lists.flatMap(({ data }) => data ?? []);
  const error = lists.find((list) => list.error)?.error;
  const total = lists.reduce((sum, { count }) => sum + count, 0);
  const isCut = lists.some(({ data, count }) => data?.length === LIMIT && count > LIMIT);
  const isPartial = sites.some((site) => Object.values(figuresOf(site)).includes(undefined));
  const nothing = isPartial
    ? 'Nothing, in the folders that can be read.'
    : 'Nothing is waiting, and nothing has failed.';
  const isLooking = lists.some(({ count, data }) => count && !data);
  return (
    <Section title="Waiting or failed" feed={feed}>
      {lists.map(({ state, data }) => (
        <Files key={state} heading={HEADINGS[state]} traces={data ?? []} first={4} />
      ))}
      {!traces.length && <p class="empty">{isLooking ? 'Looking…' : nothing}</p>}
      {isCut && (
        <p class="note">
          Only {traces.length} of {formatCount(total)} are listed. Trace a name to find another.
          {held.length > 0 && ` Not taken: ${describe(held)}.`}
        </p>
      )}
      {leftAlone.length > 0 && <p class="note">Left alone in unread: {describe(leftAlone)}.</p>}
      {error && <Trouble problem={error} />}
    </Section>
  );
}
