// Publishes to RabbitMQ. The first connection of a run gets one try at each URL; one that is lost
// later is reopened until the timeout. The connection outlives the run, for the daemon's sake.
import { backoff, onAbort, sleep } from '../core/async';
import { Fault, messageOf, type Problem } from '../core/errors';
import type { Log } from '../core/log';
import { describeRoute, type Route } from '../core/route';
import { formatDuration } from '../core/text';
import { channelRefusal, isChannelError } from './diagnose';
import type { BrokerAccess } from './endpoint';
import { Lane, type SizeBounds } from './lane';
import { Link } from './link';
import { type Envelope, LOST, type Publisher, type Verdict } from './publisher';
import { ensureRoute } from './topology';
import { Watchdog } from './watchdog';

export class AmqpPublisher implements Publisher {
  private link: Link | undefined;
  private connecting: Promise<Link> | undefined;
  private readonly lanes = new Map<Route, { opening: Promise<Lane | Problem>; opened?: Lane | Problem }>();
  private readonly sizes: SizeBounds = { accepted: 0, limit: Number.POSITIVE_INFINITY };
  private readonly watchdog: Watchdog;
  /** Aborted, with the fault as its reason, when this run can publish no more. */
  private failure = new AbortController();
  private connected = false;
  private lastTrouble: string | undefined;
  private losses = 0;
  private unlisten = () => {};

  constructor(
    private readonly access: BrokerAccess,
    private readonly log: Log,
  ) {
    this.watchdog = new Watchdog(access.timeoutMs, () => this.fail(this.timeoutFault()));
  }

  begin(abort: AbortSignal): void {
    this.failure = new AbortController();
    this.connected = false;
    this.sizes.limit = Number.POSITIVE_INFINITY;
    this.progress();
    // A destination that refused is declared afresh: that may be all the mend it needs.
    for (const [route, { opened }] of this.lanes) {
      if (opened instanceof Lane && opened.isSound()) continue;
      if (opened instanceof Lane) opened.close();
      this.lanes.delete(route);
    }
    this.unlisten();
    this.unlisten = onAbort(abort, () =>
      this.fail(
        new Fault(
          'broker',
          'Stopped before the broker had confirmed everything',
          'The next run sends what is pending.',
        ),
      ),
    );
  }

  async connect(): Promise<void> {
    await this.watchdog.watch(() => this.liveLink());
  }

  async prepare(route: Route): Promise<Problem | undefined> {
    const lane = await this.watchdog.watch(() => this.lane(route));
    return lane instanceof Lane ? undefined : lane;
  }

  send(route: Route, envelopes: Envelope[]): Promise<Verdict[]> {
    return this.watchdog.watch(async () => {
      const lane = await this.lane(route);
      return lane instanceof Lane
        ? lane.send(envelopes)
        : envelopes.map(() => ({ is: 'refused', problem: lane }));
    });
  }

  describe(route: Route): string {
    return describeRoute(route);
  }

  async close(): Promise<void> {
    this.unlisten();
    await this.link?.close();
  }

  private progress(): void {
    this.watchdog.progress();
    this.lastTrouble = undefined;
    this.losses = 0;
  }

  private fail(fault: Fault): void {
    this.failure.abort(fault);
    this.link?.abort();
  }

  private timeoutFault(): Fault {
    const time = formatDuration(this.access.timeoutMs);
    const alarm = this.link?.ended ? undefined : this.link?.blocked;
    if (alarm) {
      const hint =
        'Clear the memory or disk alarm (rabbitmq-diagnostics alarms). The next run sends what is pending.';
      return new Fault('broker', `The broker has blocked publishing for ${time}: ${alarm}`, hint);
    }
    return new Fault(
      'broker',
      `No progress from the broker for ${time} (brokerTimeout): ${this.lastTrouble ?? 'the connection is silent'}`,
      'Check the broker and the network. The next run sends what is pending.',
    );
  }

  private async liveLink(): Promise<Link> {
    this.failure.signal.throwIfAborted();
    if (!this.link || this.link.ended) {
      this.connecting ??= this.reopen().finally(() => {
        this.connecting = undefined;
      });
      await this.connecting;
    }
    this.connected = true;
    return this.link as Link;
  }

  private async reopen(): Promise<Link> {
    const { signal } = this.failure;
    if (this.connected && this.link) {
      const { label, ended, blocked } = this.link;
      this.lastTrouble = `lost the connection to ${label} (${blocked ?? ended})`;
      this.log.warn({ broker: label, reason: ended }, `Reconnecting: ${this.lastTrouble}`);
    }
    for (;;) {
      if (this.losses++ > 0) await sleep(backoff(this.losses - 1, 100, 1000), signal);
      try {
        this.link = await Link.open(this.access, signal, this.link?.label);
        this.lanes.clear();
        if (!this.connected) this.progress();
        return this.link;
      } catch (error) {
        if (!this.connected) this.failure.abort(error);
        signal.throwIfAborted();
        this.lastTrouble = messageOf(error);
      }
    }
  }

  private async lane(route: Route): Promise<Lane | Problem> {
    for (;;) {
      const link = await this.liveLink();
      let entry = this.lanes.get(route);
      if (!entry || (entry.opened instanceof Lane && entry.opened.closed === LOST)) {
        entry = { opening: this.openLane(link, route) };
        this.lanes.set(route, entry);
      }
      try {
        entry.opened = await entry.opening;
        return entry.opened;
      } catch {
        // Anything but a refusal means that the connection is going. See it gone, then start over.
        link.abort();
        await link.whenEnded;
      }
    }
  }

  private async openLane(link: Link, route: Route): Promise<Lane | Problem> {
    try {
      await ensureRoute(link, route);
      return new Lane(await link.channel(), route, this.sizes, () => this.progress());
    } catch (error) {
      if (isChannelError(error)) return channelRefusal(describeRoute(route), error);
      throw error;
    }
  }
}
