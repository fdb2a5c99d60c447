// Answers for all feeds, or for those that `?feed=` names.
import type { FeedSite } from '../config/feeds';
import type { FeedRunner } from '../feeds/runner';
import { readFeedHealth, readFeedStatus } from '../feeds/status';
import { type Answer, TEXT } from './answer';
import { healthAnswer, type Monitor, metricsAnswer } from './monitor';
import { renderMetrics } from './prometheus';
import { singleFlight } from './single-flight';

export function feedsMonitor(sites: FeedSite[], runner: FeedRunner): Monitor {
  function answering<T>(
    read: (runner: FeedRunner, site: FeedSite) => Promise<T>,
    answer: (results: T[]) => Answer,
  ) {
    const feeds = sites.map((site) => ({ name: site.name, read: singleFlight(() => read(runner, site)) }));
    return async (query: URLSearchParams): Promise<Answer> => {
      const names = new Set(query.getAll('feed').flatMap((text) => text.split(',')));
      const named = feeds.filter(({ name }) => !names.size || names.has(name));
      if (named.length < names.size) return [404, TEXT, 'This sweeper has no such feed.\n'];
      return answer(await Promise.all(named.map((feed) => feed.read())));
    };
  }
  return {
    health: answering(readFeedHealth, (feeds) => {
      const problems = feeds.flatMap(({ feed, problems }) => problems.map((each) => ({ feed, ...each })));
      return healthAnswer({ healthy: feeds.every(({ healthy }) => healthy), problems, feeds });
    }),
    metrics: answering(readFeedStatus, (feeds) => metricsAnswer(renderMetrics(...feeds))),
  };
}
