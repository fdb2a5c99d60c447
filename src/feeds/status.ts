// The status and health of all feeds. One whose ledger cannot be read is unhealthy, and says why.
import type { FeedSite } from '../config/feeds';
import { type Problem, problemOf } from '../core/errors';
import { FOLDERS, type Folder } from '../core/files';
import type { Status } from '../operations/status';
import { Stalled } from './errors';
import type { FeedRunner } from './runner';

interface Unreadable {
  healthy: false;
  problems: Problem[];
  stalledFolders: Folder[];
}

export type FeedStatus = { feed: string } & (Status | Unreadable);

export interface FeedHealth {
  feed: string;
  healthy: boolean;
  problems: Problem[];
}

function unreadable(runner: FeedRunner, site: FeedSite, error: unknown): Unreadable {
  const paths = error instanceof Stalled ? runner.stalledPathsOf(site, error) : [];
  const stalledFolders = FOLDERS.filter((folder) => paths.includes(site.options.folders[folder]));
  return { healthy: false, problems: [problemOf(error)], stalledFolders };
}

export const readFeedStatus = (runner: FeedRunner, site: FeedSite): Promise<FeedStatus> =>
  runner.read(site, 'status').then(
    ({ value }) => ({ feed: site.name, ...value }),
    (error) => ({ feed: site.name, ...unreadable(runner, site, error) }),
  );

export const readFeedHealth = (runner: FeedRunner, site: FeedSite): Promise<FeedHealth> =>
  runner.read(site, 'health').then(
    ({ value: { healthy, problems } }) => ({ feed: site.name, healthy, problems }),
    (error) => ({ feed: site.name, healthy: false, problems: [problemOf(error)] }),
  );
