// Decides where and when each job runs, so that no feed holds up another and all stay within one bound.
//
//   small, on local disks    here, side by side
//   small, on a mount        in a process for that mount, side by side: they would freeze together anyway
//   large                    in a process of its own, `parallelFeeds` at a time
//
// This process never touches a network or FUSE mount. One that hangs on a mount counts against no bound.
import { setMaxListeners } from 'node:events';
import type { Publisher } from '../broker/publish/publisher';
import { type FeedSite, siteOf } from '../config/feeds';
import { type Deferred, deferred, onAbort, type Stop, yieldToEventLoop } from '../core/async';
import { type Log, SILENT, withFields } from '../core/log';
import { pointsAround, remoteMountPoints } from '../system/mounts';
import { NotStarted, Stalled } from './errors';
import type { FeedProcess } from './feed-process';
import {
  ALWAYS_LARGE,
  BESIDE_RUN,
  type JobArguments,
  type JobContext,
  type JobName,
  type JobReply,
  type JobRequest,
  type JobResult,
  perform,
} from './jobs';

/** So many at once, and more only beside those that take long, as when they wait for `rate` or the broker. */
interface Bound {
  atOnce: number;
  most: number;
}

const JOBS_IN_A_PROCESS: Bound = { atOnce: 16, most: 64 };
const MOUNT_PROCESSES: Bound = { atOnce: 4, most: 16 };
const LONG_MS = 2000;

/** `starts`: when each of those under way began. */
function hasRoom({ atOnce, most }: Bound, starts: number[]): boolean {
  const now = performance.now();
  return starts.length < most && starts.filter((start) => now - start < LONG_MS).length < atOnce;
}

const MOUNT_TABLE_MS = 1000;

export interface RunnerOptions {
  parallelFeeds: number;
  /** How long a run may hang on a frozen mount before it is killed. */
  patienceMs?: number;
  log?: Log;
  stop?: Stop;
  show?: JobContext['show'];
  publisherOf?(site: FeedSite): Promise<Publisher>;
}

interface Waiting {
  request: JobRequest;
  reply: Deferred<JobReply>;
}

const pathsOf = ({ options }: FeedSite) => [...Object.values(options.folders), options.state];
const isSameList = (a: string[], b: string[]) => a.length === b.length && a.every((each) => b.includes(each));
const never = () => new AbortController().signal;

export class FeedRunner {
  private readonly log: Log;
  private readonly stop: Stop;
  private waiting: Waiting[] = [];
  private processes: FeedProcess[] = [];
  private readonly startsHere: number[] = [];
  private timer: NodeJS.Timeout | undefined;
  private mountTable = { points: [] as string[], readAt: Number.NEGATIVE_INFINITY };

  constructor(private readonly options: RunnerOptions) {
    this.log = options.log ?? SILENT;
    this.stop = options.stop ?? { drain: never(), abort: never() };
    setMaxListeners(0, this.stop.drain, this.stop.abort);
    onAbort(this.stop.drain, () => this.dispatch());
  }

  /** The network and FUSE mounts on which a path lies now. A volume may be mounted at any time. */
  pointsOf(path: string): string[] {
    if (performance.now() - this.mountTable.readAt > MOUNT_TABLE_MS)
      this.mountTable = { points: remoteMountPoints(), readAt: performance.now() };
    return pointsAround(this.mountTable.points, path);
  }

  logOf({ name }: FeedSite): Log {
    return withFields(this.log, { feed: name });
  }

  /** Throws what the job throws, or `Stalled`, or `NotStarted`. */
  run<Name extends JobName>(
    site: FeedSite,
    name: Name,
    ...args: JobArguments<Name>
  ): Promise<JobResult<Name>> {
    return this.runAvoiding([], site, name, args);
  }

  /** For jobs that can answer from the ledger while folders are stalled. Says which those were. */
  async read<Name extends JobName>(
    site: FeedSite,
    name: Name,
    ...args: JobArguments<Name>
  ): Promise<{ value: JobResult<Name>; stalledPaths: string[] }> {
    for (let stalledPaths: string[] = []; ; ) {
      try {
        return { value: await this.runAvoiding(stalledPaths, site, name, args), stalledPaths };
      } catch (error) {
        if (!(error instanceof Stalled)) throw error;
        const more = this.stalledPathsOf(site, error).filter((path) => !stalledPaths.includes(path));
        if (!more.length || more.includes(site.options.state)) throw error;
        stalledPaths = [...stalledPaths, ...more];
      }
    }
  }

  stalledPathsOf(site: FeedSite, { paths }: Stalled): string[] {
    return pathsOf(site).filter((path) =>
      [path, ...this.pointsOf(path)].some((each) => paths.includes(each)),
    );
  }

  async close(): Promise<void> {
    await Promise.all(this.processes.map((each) => each.close()));
  }

  private async runAvoiding<Name extends JobName>(
    stalledPaths: string[],
    feed: FeedSite,
    name: Name,
    args: unknown[],
  ): Promise<JobResult<Name>> {
    const site = siteOf(feed);
    const paths = pathsOf(site).filter((path) => !stalledPaths.includes(path));
    const points = [...new Set(paths.flatMap((path) => this.pointsOf(path)))];
    for (let isLarge = ALWAYS_LARGE.includes(name); ; isLarge = true) {
      const waiting = {
        request: { site, name, args, points, stalledPaths, isLarge },
        reply: deferred<JobReply>(),
      };
      if (!this.tryToStart(waiting)) this.enqueue(waiting);
      const reply = await waiting.reply.promise;
      if ('value' in reply) return reply.value as JobResult<Name>;
    }
  }

  private enqueue(waiting: Waiting): void {
    this.waiting.push(waiting);
    // Room also comes with time.
    this.timer ??= setInterval(() => this.dispatch(), LONG_MS / 8);
  }

  private dispatch(): void {
    this.processes = this.processes.filter(({ hasGone }) => !hasGone);
    this.waiting = this.waiting.filter((each) => !this.tryToStart(each));
    if (this.waiting.length) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }

  /** Whether the job has been started or refused. */
  private tryToStart({ request, reply }: Waiting): boolean {
    const refusal = this.refusalOf(request);
    const started = refusal ? Promise.reject(refusal) : this.start(request);
    // Those that wait come before any job that follows from this one's reply.
    started?.finally(() => this.dispatch()).then(reply.resolve, reply.reject);
    return started !== undefined;
  }

  private refusalOf({ points }: JobRequest): Error | undefined {
    if (this.stop.drain.aborted) return new NotStarted();
    const stalled = this.processes
      .flatMap((each) => each.stalled ?? [])
      .filter((path) => points.includes(path));
    return stalled.length ? new Stalled(stalled) : undefined;
  }

  /** Undefined if there is no room for it now. */
  private start(request: JobRequest): Promise<JobReply> | undefined {
    if (BESIDE_RUN.includes(request.name)) {
      const running = this.processes.find((each) => each.isSweeping(request.site.name));
      if (running) return running.run(request, this.contextOf(request.site));
      if (!request.points.length) return this.runHere(request);
    }
    if (!request.isLarge && !request.points.length)
      return hasRoom(JOBS_IN_A_PROCESS, this.startsHere) ? this.runHere(request) : undefined;
    return this.processFor(request)?.run(request, this.contextOf(request.site));
  }

  private async runHere(request: JobRequest): Promise<JobReply> {
    const start = performance.now();
    this.startsHere.push(start);
    try {
      // An idle job may never yield, and a long line of them would keep signals and sockets waiting.
      await yieldToEventLoop();
      if (this.stop.drain.aborted) throw new NotStarted();
      return await perform(request, this.contextOf(request.site));
    } finally {
      this.startsHere.splice(this.startsHere.indexOf(start), 1);
    }
  }

  private processFor({ isLarge, points }: JobRequest): FeedProcess | undefined {
    const usable = this.processes.filter(({ stalled, isEnding }) => !stalled && !isEnding);
    const busy = usable.filter(({ request }) => request?.isLarge === isLarge);
    if (isLarge) {
      if (busy.length >= this.options.parallelFeeds) return undefined;
    } else {
      const own = busy.find(({ request }) => isSameList(request?.points ?? [], points));
      if (own) return hasRoom(JOBS_IN_A_PROCESS, own.starts) ? own : undefined;
      if (
        !hasRoom(
          MOUNT_PROCESSES,
          busy.map(({ busySince }) => busySince),
        )
      )
        return undefined;
    }
    return usable.find(({ request }) => !request) ?? this.spawn();
  }

  private spawn(): FeedProcess {
    // Most runs need none, and are spared loading child_process.
    const module: typeof import('./feed-process') = require('./feed-process');
    const started = new module.FeedProcess(this.stop, this.options.patienceMs ?? 0, () => this.dispatch());
    this.processes.push(started);
    return started;
  }

  private contextOf(site: FeedSite): JobContext {
    const publisher = () =>
      this.options.publisherOf?.(site) ?? Promise.reject(new Error('No broker was given'));
    return { log: this.logOf(site), stop: this.stop, publisher, show: this.options.show ?? (async () => {}) };
  }
}
