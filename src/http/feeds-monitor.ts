// Answers for all feeds, or for those that `?feed=` names.
import type { FeedSite } from '../config/feeds';
import type { FeedRunner } from '../feeds/runner';
import { readFeedHealth, readFeedStatus } from '../feeds/status';
import { type Answer, TEXT } from './answer';
import { healthAnswer, type Monitor, metricsAnswer } from './monitor';
import { renderMetrics } from './prometheus';

/** Requests that overlap share one reading of each feed. */
function sharing<T>(read: (site: FeedSite) => Promise<T>): (site: FeedSite) => Promise<T> {
  const underWay = new Map<FeedSite, Promise<T>>();
  return (site) => {
    const reading = underWay.get(site) ?? read(site).finally(() => underWay.delete(site));
    underWay.set(site, reading);
    return reading;
  };
}

export function feedsMonitor(sites: FeedSite[], runner: FeedRunner): Monitor {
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
