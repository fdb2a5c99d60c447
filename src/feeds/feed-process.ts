// A child process that does jobs, as the sweeper sees it. A thread would not do: one that hangs on a frozen
// mount can hold SQLite's process-wide mutex, and keeps its process from exiting.
import { type ChildProcess, spawn } from 'node:child_process';
import { join } from 'node:path';
import { type Deferred, deferred, onAbort, type Stop } from '../core/async';
import { causeOf, Fault } from '../core/errors';
import { findStalled } from '../system/stalled';
import { NotStarted, Stalled } from './errors';
import type { JobContext, JobReply, JobRequest } from './jobs';
import { type FromChild, routesOf, settle, type ToChild, unsettle } from './protocol';
import { answerCall } from './remote-publisher';

const PING_MS = 250;
/** After this many pings' time with no answer, its mounts are probed: it may only be busy. */
const SUSPECT_TICKS = 3;
const IDLE_MS = 60_000;

interface Job {
  request: JobRequest;
  context: JobContext;
  reply: Deferred<JobReply>;
  startedAt: number;
  hasLock?: boolean;
}

export class FeedProcess {
  /** What it hangs on. After it has been killed for that, until it has gone. */
  stalled: string[] | undefined;
  /** It takes no more jobs. */
  isEnding = false;
  hasGone = false;
  /** When it last went from idle to busy, on the monotonic clock. */
  busySince = 0;
  private readonly child: ChildProcess;
  private readonly jobs = new Map<number, Job>();
  private readonly gone = deferred();
  private readonly cleanUps: (() => void)[];
  private timer: NodeJS.Timeout | undefined;
  private lastJob = 0;
  private silentTicks = 0;
  private stalledTicks = 0;
  private isProbing = false;

  /** `patienceMs`: how long a run that has its lock may hang before it is killed. */
  constructor(
    private readonly stop: Stop,
    private readonly patienceMs: number,
    private readonly onChange: () => void,
  ) {
    // None of our streams: one that cannot be killed would keep their readers waiting.
    this.child = spawn(process.execPath, [join(__dirname, 'feed.js')], {
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
      serialization: 'advanced',
    });
    this.child.on('message', (message: FromChild) => this.receive(message));
    this.child.on('error', (error) => this.onGone(`could not be started: ${causeOf(error)}`));
    this.child.on('close', (code, signal) => this.onGone(`ended with ${signal ?? `exit code ${code}`}`));
    this.cleanUps = (['drain', 'abort'] as const).map((step) =>
      onAbort(stop[step], () => this.send({ is: 'stop', step })),
    );
  }

  /** When each of its jobs began, on the monotonic clock. */
  get starts(): number[] {
    return Array.from(this.jobs.values(), ({ startedAt }) => startedAt);
  }

  /** One of the jobs that it has. They all have the same `points` and `isLarge`. */
  get request(): JobRequest | undefined {
    return this.jobs.values().next().value?.request;
  }

  isSweeping(feed: string): boolean {
    const isSweep = ({ request }: Job) => request.site.name === feed && request.name === 'sweep';
    return !this.isEnding && [...this.jobs.values()].some(isSweep);
  }

  run(request: JobRequest, context: JobContext): Promise<JobReply> {
    if (!this.jobs.size) {
      clearTimeout(this.timer);
      this.timer = setInterval(() => this.tick(), PING_MS);
      this.busySince = performance.now();
    }
    const reply = deferred<JobReply>();
    this.jobs.set(++this.lastJob, { request, context, reply, startedAt: performance.now() });
    this.send({ is: 'job', job: this.lastJob, request, isDebug: context.log.isDebug });
    return reply.promise;
  }

  /** One that hangs is not waited for. */
  async close(): Promise<void> {
    this.kill();
    if (!this.stalled) await this.gone.promise;
  }

  private kill(): void {
    this.isEnding = true;
    clearTimeout(this.timer);
    this.child.kill('SIGKILL');
  }

  private send(message: ToChild): void {
    // A message that cannot be delivered is followed by `close`.
    if (this.child.connected) this.child.send(message, () => {});
  }

  private answer(call: number, work: Promise<unknown>): void {
    void settle(work).then((settled) => this.send({ is: 'answer', call, settled }));
  }

  private receive(message: FromChild): void {
    if (this.isEnding) return;
    if (message.is === 'pong') {
      this.silentTicks = 0;
      if (this.stalled) this.logAll('info', `${this.stalled[0]} answers again`);
      this.stalled = undefined;
      return;
    }
    const job = this.jobs.get(message.job);
    if (!job) return;
    const { request, context } = job;
    if (message.is === 'log') context.log[message.level](message.fields, message.message);
    else if (message.is === 'locked') job.hasLock = true;
    else if (message.is === 'show') this.answer(message.call, context.show(message.lines));
    else if (message.is === 'call') {
      const routes = routesOf(request.site.options);
      const answering = context
        .publisher()
        .then((publisher) => answerCall(publisher, routes, this.stop.abort, message));
      this.answer(message.call, answering);
    } else {
      this.jobs.delete(message.job);
      (unsettle(message.settled) as Promise<JobReply>).then(job.reply.resolve, job.reply.reject);
      if (this.jobs.size) return;
      this.stalled = undefined;
      clearTimeout(this.timer);
      this.timer = setTimeout(() => this.kill(), IDLE_MS);
    }
  }

  /** It counts ticks, so that time for which this process stood still is not held against the child. */
  private tick(): void {
    if (this.silentTicks++ === 0) this.send({ is: 'ping' });
    if (this.stalled) this.waitOrKill(this.stalled);
    else if (this.silentTicks > SUSPECT_TICKS && !this.isProbing) void this.probe();
  }

  private async probe(): Promise<void> {
    const points = this.request?.points ?? [];
    if (!points.length) return;
    // The feeds' own paths too, since a symlink on the mount can lead to another.
    const paths = [...this.jobs.values()].flatMap(({ request: { site, stalledPaths } }) =>
      [site.options.folders.unread, site.options.folders.read, site.options.state].filter(
        (path) => !stalledPaths.includes(path),
      ),
    );
    this.isProbing = true;
    const ticks = this.silentTicks;
    const stalled = await findStalled([...new Set([...points, ...paths])]);
    this.isProbing = false;
    if (!stalled.length || this.silentTicks < ticks || this.isEnding || !this.jobs.size) return;
    this.stalled = stalled;
    this.stalledTicks = 0;
    this.onChange();
    this.waitOrKill(stalled);
  }

  private waitOrKill(paths: string[]): void {
    const isWorthWaiting = !this.stop.drain.aborted && [...this.jobs.values()].some(({ hasLock }) => hasLock);
    const stall = new Stalled(paths);
    if (!isWorthWaiting || this.stalledTicks * PING_MS >= this.patienceMs) {
      this.kill();
      this.failAll(() => stall);
    } else if (this.stalledTicks++ === 0)
      this.logAll('warn', `Waiting: ${stall.message}`, { hint: stall.hint });
  }

  private logAll(level: 'info' | 'warn', message: string, fields = {}): void {
    for (const { context } of this.jobs.values()) context.log[level](fields, message);
  }

  private failAll(errorOf: (job: Job) => Error): void {
    for (const job of this.jobs.values()) job.reply.reject(errorOf(job));
    this.jobs.clear();
  }

  private onGone(how: string): void {
    this.isEnding = this.hasGone = true;
    clearTimeout(this.timer);
    for (const cleanUp of this.cleanUps) cleanUp();
    const hint =
      'Nothing is lost, and the next run takes over. If it recurs, look for a limit on memory or processes.';
    // A signal to the whole group ends a child that has not set up its handlers yet.
    this.failAll(({ hasLock }) =>
      this.stop.drain.aborted && !hasLock
        ? new NotStarted()
        : new Fault('disk', `The feed's process ${how}`, hint),
    );
    this.gone.resolve();
    this.onChange();
  }
}
