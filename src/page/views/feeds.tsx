// A row for each feed. Choosing one narrows the rest of the page to it.
import { useState } from 'preact/hooks';
import { formatCount } from '../../core/text';
import { countsOf, type Figure, figuresOf, hasResults, healthOf } from '../figures';
import type { SiteOverview } from '../types';
import { Ago, Mark, More, Section } from './parts';

const FIRST_FEEDS = 8;

interface Props {
  sites: SiteOverview[];
  feed?: string;
  pick(feed: string | undefined): void;
}

/** All that are in trouble or in use, and then the first of the others. They keep the config's order. */
function shortList(sites: SiteOverview[], inUse: (string | undefined)[]): SiteOverview[] {
  const isWanted = (site: SiteOverview) => healthOf(site)[0] !== 'good' || inUse.includes(site.feed);
  let room = FIRST_FEEDS - sites.filter(isWanted).length;
  return sites.filter((site) => isWanted(site) || room-- > 0);
}

function Count({ site, figure }: { site: SiteOverview; figure: Figure }) {
  const figures = figuresOf(site);
  const own = figures[figure];
  const count = own === undefined ? own : own + (figure === 'failed' ? (figures.failedResults ?? 0) : 0);
  return <td class={`count ${count ? figure : 'zero'}`}>{count === undefined ? '?' : formatCount(count)}</td>;
}

export function Feeds({ sites, feed, pick }: Props) {
  const [isAll, setAll] = useState(false);
  const [focused, setFocused] = useState<string>();
  const short = shortList(sites, [feed, focused]);
  const figures: Figure[] = [
    'backlog',
    'pending',
    ...(hasResults(sites) ? ['awaited' as const] : []),
    'failed',
  ];
  const tools = feed ? (
    <button type="button" class="link" onClick={() => pick(undefined)}>
      Back to all feeds
    </button>
  ) : (
    sites.length > 1 && <span class="note">Choose one to see it alone</span>
  );
  return (
    <Section title="Feeds" tools={tools}>
      <div class="scrolls">
        <table>
          <thead>
            <tr>
              <th scope="col">Feed</th>
              <th scope="col" class="wide">
                State
              </th>
              <th scope="col" class="wide">
                Last run
              </th>
              {figures.map((figure) => (
                <th key={figure} scope="col" class="count">
                  {figure}
                </th>
              ))}
            </tr>
          </thead>
          <tbody>
            {(isAll ? sites : short).map((site) => {
              const [tone, word] = healthOf(site);
              const counts = countsOf(site);
              const last = counts?.lastRun ? (
                <Ago at={counts.lastRun.startedAt} />
              ) : counts ? (
                'none yet'
              ) : (
                '?'
              );
              return (
                <tr key={site.feed} class={site.feed === feed ? 'chosen' : undefined}>
                  <th scope="row">
                    <button
                      type="button"
                      title={word}
                      aria-pressed={site.feed === feed}
                      onClick={() => pick(site.feed === feed ? undefined : site.feed)}
                      onFocus={() => setFocused(site.feed)}
                    >
                      <Mark tone={tone} />
                      {site.feed}
                    </button>
                  </th>
                  <td class={`wide health ${tone}`}>{word}</td>
                  <td class="wide note">{counts?.holder ? 'running' : last}</td>
                  {figures.map((figure) => (
                    <Count key={figure} site={site} figure={figure} />
                  ))}
                </tr>
              );
            })}
          </tbody>
        </table>
      </div>
      {short.length < sites.length && (
        <More isAll={isAll} set={setAll} label={`Show all ${sites.length} feeds`} />
      )}
    </Section>
  );
}
