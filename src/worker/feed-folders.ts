// The worker's view of the `read` folders of feeds. Each message's file is looked for in that of its own feed.
import type { Failure } from '../broker/consume/headers';
import { Fault } from '../core/errors';
import type { FileMessage } from '../core/message';
import { below } from '../core/names';
import { inspectFolder } from '../spool/verify';
import { type FileFinder, ReadFolder } from './read-folder';

export interface FeedFolder {
  name: string;
  read: string;
  state: string;
  /** The worker was started for this feed. */
  isSelected: boolean;
}

type Known = FeedFolder & { folder: ReadFolder };

export class FeedFolders implements FileFinder {
  private readonly feeds: Map<string, Known>;
  private readonly selected: Known[];
  private hasAnyFolder: Promise<boolean> | undefined;

  /** `isExpected`: the worker is for one feed, whose messages will need its folder. */
  constructor(feeds: FeedFolder[], isExpected: boolean) {
    const known = feeds.map((feed) => ({
      ...feed,
      folder: new ReadFolder(feed.read, feed.state, isExpected),
    }));
    this.feeds = new Map(known.map((feed) => [feed.name, feed]));
    this.selected = known.filter(({ isSelected }) => isSelected);
  }

  async check(): Promise<void> {
    await this.selected[0]?.folder.check();
  }

  async locate(message: FileMessage, abort: AbortSignal): Promise<string | Failure> {
    const feed = this.feedOf(message);
    // Worth retrying: the sweeper's config may be a step ahead of this worker's.
    if (!feed)
      return { error: `it ${message.feed ? 'is of a feed that the config does not have' : 'names no feed'}` };
    try {
      return await feed.folder.locate(message, abort);
    } catch (error) {
      // One feed's missing volume must not stop the others. With no volume at all, the worker is set up wrong.
      const isOnlyFeed = feed.isSelected && this.selected.length === 1;
      if (!(error instanceof Fault) || isOnlyFeed) throw error;
      this.hasAnyFolder ??= this.findAnyFolder();
      if (!(await this.hasAnyFolder)) throw error;
      return { error: `its feed ${feed.name} cannot be reached. ${error.message}` };
    }
  }

  /** A message from before its site became a feed names none. */
  private feedOf({ feed, path }: FileMessage): Known | undefined {
    if (feed !== undefined) return this.feeds.get(feed);
    const byPath = [...this.feeds.values()].find(({ read }) => below(read, String(path)));
    return byPath ?? (this.selected.length === 1 ? this.selected[0] : undefined);
  }

  private async findAnyFolder(): Promise<boolean> {
    for (const { read } of this.selected) {
      const folder = await inspectFolder(read).catch(() => undefined);
      if (folder && !folder.isEmpty) return true;
    }
    return false;
  }
}
