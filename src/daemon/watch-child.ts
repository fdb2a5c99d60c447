// The entry point of the process that watches folders on network and FUSE mounts.
import { FolderWatches } from './folder-watches';
import type { WatchMessage, WatchRequest } from './watch-process';

/** A burst of events is passed on as one. */
const GATHER_MS = 10;

const feeds = new Map<string, FolderWatches>();
const die = () => process.kill(process.pid, 'SIGKILL');
const send = (message: WatchMessage) => process.send?.(message, (error: Error | null) => error && die());

function watchesOf(feed: string): FolderWatches {
  let isGathering = false;
  const tell = () => {
    isGathering = false;
    send({ is: 'changed', feed });
  };
  return new FolderWatches({
    changed() {
      if (!isGathering) setTimeout(tell, GATHER_MS);
      isGathering = true;
    },
    failed: (message) => send({ is: 'failed', feed, message }),
  });
}

process.on('message', ({ feed, folders }: WatchRequest) => {
  const watches = feeds.get(feed) ?? watchesOf(feed);
  feeds.set(feed, watches);
  watches.set(folders);
  send({ is: 'set', feed });
});
process.on('disconnect', die);
