// The second half of a batch's way: record it as pending, publish it, record the broker's results.
import type { Envelope, Publisher, PublishResult } from '../broker/publish/publisher';
import { zip } from '../core/async';
import type { Claim, FileStat } from '../core/claim';
import type { Problem } from '../core/errors';
import { type Route, whyUnsendable } from '../core/route';
import { iso } from '../core/text';
import { identityOf, prepareFolders } from '../spool/folders';
import { Books, type Parcel, type Sequel } from './books';
import { type Moved, moveBatch } from './mover';
import type { SweepOptions } from './options';
import type { Turn } from './pipeline';
import type { Run } from './run';

export class Courier {
  readonly books: Books;
  /** Routes that the broker has refused. They take no new files for the rest of the run. */
  readonly paused = new Set<Route>();
  private readonly prepared = new Set<Route | undefined>();

  constructor(
    private readonly run: Run,
    private readonly options: SweepOptions,
    private readonly publisher: Publisher,
  ) {
    this.books = new Books(run, options);
  }

  isReady(route: Route | undefined): boolean {
    return this.prepared.has(route);
  }

  /** Must come before any file moves, even one for `unknown`: with no broker, nothing may. */
  async getReady(route: Route | undefined): Promise<void> {
    if (this.isReady(route)) return;
    if (!this.prepared.size) {
      await this.publisher.connect();
      prepareFolders(this.options.folders, this.options.keep);
      this.run.ledger.noteReadIdentity(identityOf(this.options.folders.read));
    }
    this.prepared.add(route);
    const refusal = route && (await this.publisher.prepare(route));
    if (refusal) this.pause(route, refusal);
  }

  /** Reads files in `read` afresh, since a message may leave only for a file that is there and whole. */
  async examine(files: { claim: Claim; seen?: FileStat }[]): Promise<Moved[]> {
    const requests = files.map(({ claim, seen: expect = claim.stat }) => ({
      target: claim.target,
      expect,
      wantContent:
        this.books.wantsContent(claim) &&
        !whyUnsendable(this.books.routeOf(claim), claim.originalName, expect.size),
    }));
    const bytes = requests.reduce((sum, { expect }) => sum + expect.size, 0);
    return zip(
      files.map(({ claim }) => claim),
      await this.run.pool.run('examine', bytes, requests),
    );
  }

  /** Sees a batch through, sending again whatever a lost connection left in doubt. */
  async deliver(batch: Moved[], turn: Turn): Promise<void> {
    let parcels = await this.enter(batch);
    await turn.reached;
    while (parcels.length) {
      const sending = this.publish(parcels);
      turn.pass();
      const inDoubt = await this.settle(await sending);
      if (!inDoubt.length) return;
      await this.publisher.connect();
      parcels = await this.enter(await this.examine(inDoubt));
    }
  }

  private enter(batch: Moved[]): Promise<Parcel[]> {
    return this.commit((sequel) => {
      for (const [claim, result] of batch) this.books.enter(claim, result, sequel);
    });
  }

  /** Commits some bookkeeping, makes the diversions it calls for, and returns what is left to publish. */
  private async commit(work: (sequel: Sequel) => void): Promise<Parcel[]> {
    const sequel: Sequel = { parcels: [], diversions: [] };
    await this.run.groupCommit(() => work(sequel));
    if (sequel.diversions.length)
      await this.enter(await moveBatch(this.run, this.books, sequel.diversions, false));
    return sequel.parcels;
  }

  private async publish(parcels: Parcel[]): Promise<[Parcel, PublishResult][]> {
    const sendings = [...new Set(parcels.map(({ route }) => route))].map(async (route) => {
      const own = parcels.filter((parcel) => parcel.route === route);
      return zip(
        own,
        await this.publisher.send(
          route,
          own.map((parcel) => this.envelope(parcel)),
        ),
      );
    });
    // One route's failure must not keep another's confirms out of the ledger.
    const settled = await Promise.allSettled(sendings);
    for (const each of settled) if (each.status === 'rejected') this.run.fail(each.reason);
    return settled.flatMap((each) => (each.status === 'fulfilled' ? each.value : []));
  }

  /** Returns the parcels whose fate is unknown. A refused one just stays pending. */
  private async settle(results: [Parcel, PublishResult][]): Promise<Parcel[]> {
    const dedupeUntil = this.options.dedupe ? Math.round(Date.now() + this.options.dedupe) : undefined;
    await this.commit((sequel) => {
      for (const [{ claim, route }, result] of results) {
        if (result.is === 'confirmed') {
          this.books.finish(claim, 'published', { destination: this.publisher.describe(route), dedupeUntil });
        } else if (result.is === 'rejected') this.books.divert(claim, 'failed', result.reason, sequel);
        else if (result.is === 'refused') this.pause(route, result.problem);
      }
    });
    return results.filter(([, result]) => result.is === 'lost').map(([parcel]) => parcel);
  }

  private pause(route: Route, problem: Problem): void {
    if (!this.paused.has(route)) this.run.report(problem, { destination: this.publisher.describe(route) });
    this.paused.add(route);
  }

  private envelope({ claim, content }: Parcel): Envelope {
    const message = {
      id: claim.id,
      fileName: claim.target,
      originalName: claim.originalName,
      path: `${this.options.folders.read}/${claim.target}`,
      size: claim.stat.size,
      sha256: claim.sha256 as string,
      modifiedAt: iso(claim.stat.mtimeMs),
      runId: claim.runId,
    };
    return { message: claim.replayOf ? { ...message, replayOf: claim.replayOf } : message, content };
  }
}
