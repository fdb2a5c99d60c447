// Watches for feeds. To set a watch on a frozen mount hangs, so those on mounts are set in a child process.
// If that hangs it is replaced, and each feed sets its watches again after its next sweep that gets through.
import { type ChildProcess, spawn } from 'node:child_process';
import { join } from 'node:path';
import { Watchdog } from '../broker/watchdog';
import { type Deferred, deferred } from '../core/async';
import { FolderWatches, type Path, type WatchEvents, type Watches } from './folder-watches';

export interface WatchRequest {
  feed: string;
  folders: Path[];
}

export type WatchMessage = { feed: string } & ({ is: 'set' | 'changed' } | { is: 'failed'; message: string });

const TIMEOUT_MS = 5000;

export class WatchProcess {
  private child: ChildProcess | undefined;
  private readonly feeds = new Map<string, WatchEvents>();
  private readonly unanswered: Deferred<void>[] = [];
  private readonly watchdog = new Watchdog(TIMEOUT_MS, () => this.replace());

  /** `isRemote` is asked each time, since a volume may be mounted later. */
  watchesOf(feed: string, events: WatchEvents, isRemote: () => boolean): Watches {
    const here = new FolderWatches(events);
    return {
      set: (folders, isReachable) => {
        if (!isRemote()) return here.set(folders);
        here.close();
        if (!isReachable) return;
        this.feeds.set(feed, events);
        this.request({ feed, folders });
      },
      close: () => here.close(),
    };
  }

  close(): void {
    this.child?.kill('SIGKILL');
    this.child = undefined;
    for (const answer of this.unanswered.splice(0)) answer.resolve();
    this.watchdog.progress();
  }

  private request(request: WatchRequest): void {
    this.child ??= this.start();
    const answer = deferred();
    this.unanswered.push(answer);
    void this.watchdog.watch(() => answer.promise);
    if (this.child.connected) this.child.send(request, () => {});
  }

  private start(): ChildProcess {
    const child = spawn(process.execPath, [join(__dirname, 'watches.js')], {
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
      serialization: 'advanced',
    });
    // One that cannot be started answers nothing, and is replaced when its time is up.
    child.on('error', () => {});
    child.on('exit', () => child === this.child && !this.unanswered.length && this.replace());
    return child.on('message', (message: WatchMessage) => child === this.child && this.receive(message));
  }

  private receive(message: WatchMessage): void {
    if (message.is === 'failed') this.feeds.get(message.feed)?.failed(message.message);
    else if (message.is === 'changed') this.feeds.get(message.feed)?.changed();
    else {
      this.unanswered.shift()?.resolve();
      this.watchdog.progress();
    }
  }

  private replace(): void {
    this.close();
    for (const events of this.feeds.values()) events.changed();
  }
}
