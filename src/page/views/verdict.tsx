// Is all well? The answer, its reasons, and the figures of all feeds together.
import { useEffect, useState } from 'preact/hooks';
import type { Problem } from '../../core/errors';
import { formatCount, plural } from '../../core/text';
import { ageOf, ago, formatAge } from '../clock';
import { countsOf, type Figure, figuresOf, hasResults, type Tone, timesOf, totalOf } from '../figures';
import type { SiteOverview } from '../types';
import { FeedTag, Mark, More } from './parts';
import { Hint, Text } from './text';

const FIRST_NOTES = 3;
/** Counts that are older than this say so. */
const OLD_COUNT_MS = 15_000;

type Note = Problem & { tone: Tone; feed?: string; key: string };

function notesOf(sites: SiteOverview[]): Note[] {
  const notes = (tone: Tone, listOf: (site: SiteOverview) => Problem[]) =>
    sites.flatMap((site) =>
      listOf(site).map((each, at) => ({ ...each, tone, feed: site.feed, key: `${tone} ${site.feed} ${at}` })),
    );
  return [
    ...notes('bad', ({ status }) => status.problems),
    ...notes('warn', (site) => countsOf(site)?.warnings ?? []),
  ];
}

function headlineOf(sites: SiteOverview[], notes: Note[]): [Tone, string] {
  const unwell = sites.filter(({ status }) => !status.healthy).length;
  if (unwell && sites.length === 1) return ['bad', 'Not healthy'];
  if (unwell) return ['bad', `${unwell} of ${sites.length} feeds ${unwell > 1 ? 'are' : 'is'} not healthy`];
  return notes.length ? ['warn', 'Healthy, but look at this'] : ['good', 'All is well'];
}

function describeWork(sites: SiteOverview[]): string {
  const last = timesOf(sites, ({ lastRun }) => lastRun?.startedAt).at(-1);
  const [running] = timesOf(sites, ({ holder }) => holder?.startedAt);
  const lastRun = last ? `The last run was ${ago(last)}.` : 'No run is on record.';
  return running ? `A run has been under way for ${formatAge(ageOf(running))}.` : lastRun;
}

function describeCount(sites: SiteOverview[]): string {
  const [counted] = timesOf(sites, ({ countedAt }) => countedAt);
  return counted && ageOf(counted) > OLD_COUNT_MS ? ` Files were counted ${ago(counted)}.` : '';
}

function Figures({ sites }: { sites: SiteOverview[] }) {
  const oldest = ([time]: string[]) => time && `oldest ${formatAge(ageOf(time))}`;
  const records = totalOf(sites, 'records');
  const failedResults = totalOf(sites, 'failedResults');
  const tile = (label: string, figure: Figure, note: string) => {
    const total = totalOf(sites, figure);
    const isPartial = sites.some((site) => figuresOf(site)[figure] === undefined);
    return (
      <div>
        <dt>{label}</dt>
        <dd class={`number ${total ? figure : 'zero'}`}>
          {isPartial && !total ? '?' : formatCount(total) + (isPartial ? '+' : '')}
        </dd>
        <dd class="note">{isPartial ? 'not all counted' : note}</dd>
      </div>
    );
  };
  const awaitedSince = oldest(timesOf(sites, ({ results }) => results?.oldestAwaitedAt));
  return (
    <dl class="figures">
      {tile('Backlog', 'backlog', oldest(timesOf(sites, (counts) => counts.oldest?.since)) ?? 'yet to take')}
      {tile('Pending', 'pending', records ? plural(records, 'record') : 'yet to send')}
      {hasResults(sites) && tile('Awaited', 'awaited', awaitedSince ?? 'yet to answer')}
      {tile('Failed', 'failed', failedResults ? `and ${plural(failedResults, 'result')}` : 'set aside')}
    </dl>
  );
}

interface Props {
  sites?: SiteOverview[];
  /** When they were read. */
  at?: number;
  /** Why they are not fresh. */
  silence?: Problem;
}

export function Verdict({ sites, at, silence }: Props) {
  const [isAll, setAll] = useState(false);
  const notes: Note[] = silence
    ? [{ message: silence.message, hint: silence.hint, tone: 'bad', key: '' }]
    : notesOf(sites ?? []);
  const known: [Tone, string] = sites ? headlineOf(sites, notes) : ['quiet', 'Asking the daemon…'];
  const [tone, headline]: [Tone, string] = silence ? ['bad', 'Cannot reach the daemon'] : known;
  const age = at ? `It last answered ${formatAge(Date.now() - at)} ago. ` : '';
  const work = sites ? describeWork(sites) : 'A large backlog takes a while to count.';
  useEffect(() => {
    const show = () => {
      // A hidden tab asks nothing, and so must not say that all is well.
      document.title = document.hidden ? 'sweeper' : `${headline} · sweeper`;
    };
    show();
    document.addEventListener('visibilitychange', show);
    return () => document.removeEventListener('visibilitychange', show);
  }, [headline]);

  return (
    <section class={`card verdict ${tone}`} aria-label="Health">
      <div class="headline">
        <Mark tone={tone} />
        <div>
          <h1 aria-live="polite">{headline}</h1>
          <p class="note">
            {silence ? `${age}The page keeps trying.` : work}
            {sites && describeCount(sites)}
          </p>
        </div>
      </div>
      {sites && <Figures sites={sites} />}
      {notes.length > 0 && (
        <div class="problems">
          <ul>
            {notes.slice(0, isAll ? undefined : FIRST_NOTES).map(({ key, tone, feed, message, hint }) => (
              <li key={key}>
                <Mark tone={tone} />
                <p>
                  <FeedTag feed={feed} />
                  <Text>{`${message}. `}</Text>
                  <Hint>{hint}</Hint>
                </p>
              </li>
            ))}
          </ul>
          {notes.length > FIRST_NOTES && (
            <More isAll={isAll} set={setAll} label={`Show ${notes.length - FIRST_NOTES} more`} />
          )}
        </div>
      )}
    </section>
  );
}
