import type { Config } from '../../config/load';
import { type FeedStatus, readFeedStatus } from '../../feeds/status';
import { EXIT } from '../exit';
import { print, printJson } from '../terminal';
import { feedsView } from '../views/feeds';
import { feedsOf, withRunner } from './context';

export const readFeedsStatus = (config: Config): Promise<FeedStatus[]> =>
  withRunner(config, (runner) => Promise.all(feedsOf(config).map((feed) => readFeedStatus(runner, feed))));

export async function showStatus(config: Config, json = false): Promise<number> {
  const feeds = await readFeedsStatus(config);
  const healthy = feeds.every((feed) => feed.healthy);
  if (json) printJson({ healthy, feeds });
  else print(feedsView(feeds));
  return healthy ? EXIT.ok : EXIT.failed;
}
