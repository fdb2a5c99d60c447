// Answers for all feeds, or for those that `?feed=` names.
import type { FeedSite } from '../config/feeds';
import { FeedRunner } from '../feeds/runner';
import { readFeedHealth, readFeedStatus } from '../feeds/status';
import { renderMetrics } from './prometheus';
import { type Answer, healthAnswer, type Monitor, metricsAnswer, TEXT } from './routes';

/** Requests that overlap share one reading of each feed. */
function sharing<T>(read: (site: FeedSite) => Promise<T>): (site: FeedSite) => Promise<T> {
  const underWay = new Map<FeedSite, Promise<T>>();
  return (site) => {
    const reading = underWay.get(site) ?? read(site).finally(() => underWay.delete(site));
    underWay.set(site, reading);
    return reading;
  };
}

export function feedsMonitor(sites: FeedSite[], parallelFeeds: number): Monitor {
  const runner = new FeedRunner({ parallelFeeds });
  const answering =
    <T>(read: (site: FeedSite) => Promise<T>, answer: (results: T[]) => Answer) =>
    async (query: URLSearchParams): Promise<Answer> => {
      const names = new Set(query.getAll('feed').flatMap((text) => text.split(',')));
      const named = sites.filter(({ name }) => !names.size || names.has(name));
      if (named.length < names.size) return [404, TEXT, 'This sweeper has no such feed.\n'];
      return answer(await Promise.all(named.map(read)));
    };
  return {
    health: answering(
      sharing((site) => readFeedHealth(runner, site)),
      (feeds) => {
        const problems = feeds.flatMap(({ feed, problems }) => problems.map((each) => ({ feed, ...each })));
        return healthAnswer({ healthy: feeds.every(({ healthy }) => healthy), problems, feeds });
      },
    ),
    metrics: answering(
      sharing((site) => readFeedStatus(runner, site)),
      (feeds) => metricsAnswer(renderMetrics(...feeds)),
    ),
  };
}
