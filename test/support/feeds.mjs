// A site whose config has feeds. It is removed after the test.
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { Site } from './site.mjs';

export class FeedsSite extends Site {
  /** `feeds` and `top` go into sweeper.yaml. Each feed is also a `Site`, in `this.feeds`, for its folders. */
  constructor(feeds, top = {}, settings = {}) {
    super(settings);
    rmSync(this.path('unread'), { recursive: true });
    this.configure(stringify({ ...top, feeds }));
    this.feeds = Object.fromEntries(
      Object.entries(feeds).map(([name, own]) => [
        name,
        new Site({ UNREAD: own?.unread, READ: own?.read }, own?.dir ?? join(this.dir, name)),
      ]),
    );
  }

  /** Takes the messages out of a queue, and gives "feed/name" for each, sorted. */
  async sent(...args) {
    return (await this.messages(...args)).map(({ feed, originalName }) => `${feed}/${originalName}`).sort();
  }
}

export const byFeed = (rows) => Object.fromEntries(rows.map((row) => [row.feed, row]));

/** The ids of the processes that a command has started and that still run. */
export const childrenOf = ({ child: { pid } }) =>
  readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean).map(Number);

export const publishedBy = (daemon, feed) =>
  daemon.lines.filter((record) => record.feed === feed).reduce((sum, record) => sum + record.published, 0);
