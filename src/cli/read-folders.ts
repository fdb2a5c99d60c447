// Where a worker looks for the files that messages name.
import type { Config } from '../config/load';
import { expectsReferences } from '../config/work-queue';
import { FeedFolders } from '../worker/feed-folders';
import { type FileFinder, ReadFolder } from '../worker/read-folder';

export function readFolders(config: Config): FileFinder {
  const { options, feeds, allFeeds = [] } = config;
  if (!feeds) return new ReadFolder(options.folders.read, options.state, expectsReferences(config));
  const folders = allFeeds.map((feed) => ({
    name: feed.name,
    read: feed.options.folders.read,
    state: feed.options.state,
    isSelected: feeds.includes(feed),
  }));
  return new FeedFolders(folders, feeds.length === 1 && feeds.every(expectsReferences));
}
