// Enters what happened to each claim in the ledger and the run's counts. Call it within a commit.
import type { Claim, FileOutcome, FileStat } from '../core/claim';
import { Fault } from '../core/errors';
import { type Route, whyUnsendable } from '../core/route';
import type { Finish } from '../ledger/files';
import type { Result } from '../spool/task';
import type { SweepOptions } from './options';
import { backInRead } from './recover';
import type { Run } from './run';
import { type Router, router } from './triage';

/** A pending file, ready to be published. */
export interface Parcel {
  claim: Claim;
  route: Route;
  content?: Uint8Array;
}

/** A file in `read` that changed after its claim, as it was last seen. */
export interface Unsettled {
  claim: Claim;
  seen: FileStat;
  seenAt: number;
}

/** What has to happen next to a batch. */
export interface Sequel {
  parcels: Parcel[];
  /** Moves to make: these files belong in `unknown` or `failed` after all. */
  diversions: Claim[];
}

const placeOf = (claim: Pick<Claim, 'to' | 'target'>): string => `${claim.to}/${claim.target}`;

export class Books {
  /**
   * The places of all open claims. A consumer may already have deleted such a file, and a new one
   * must not take its name while its message could be sent again.
   */
  readonly reserved = new Map<string, string>();
  readonly unsettled: Unsettled[] = [];
  private readonly findRoute: Router;

  constructor(
    private readonly run: Run,
    private readonly options: SweepOptions,
  ) {
    this.findRoute = router(options.routes);
  }

  /** By today's settings, so that fixing them fixes what is pending. */
  routeOf(claim: Pick<Claim, 'originalName'>): Route {
    return this.findRoute(claim.originalName) ?? this.options.defaultRoute;
  }

  wantsContent(claim: Claim): boolean {
    return claim.to === 'read' && this.routeOf(claim).payload === 'content';
  }

  /** False if another claim has the place. */
  reserve(claim: Claim): boolean {
    const place = placeOf(claim);
    if (!this.reserved.has(place)) this.reserved.set(place, claim.id);
    return this.reserved.get(place) === claim.id;
  }

  release(claim: Claim): void {
    const place = placeOf(claim);
    if (this.reserved.get(place) === claim.id) this.reserved.delete(place);
  }

  enter(claim: Claim, result: Result, sequel: Sequel): void {
    const { run } = this;
    if ('fault' in result && result.fault)
      run.fail(new Fault('disk', result.fault.message, result.fault.hint));
    if (claim.keep && claim.state === 'claimed' && claim.from === 'unread' && 'sha256' in result) {
      run.ledger.kept.remember(claim.source, claim.stat, result.sha256);
    }
    switch (result.is) {
      case 'ready':
        this.admit(claim, result, sequel);
        break;
      case 'filed':
        this.finish(claim, claim.to === 'failed' ? 'failed' : 'unknown');
        break;
      case 'unsettled':
        this.unsettled.push({ claim, seen: result.stat, seenAt: Date.now() });
        break;
      case 'unreadable':
        this.divert(claim, 'failed', result.reason, sequel);
        break;
      case 'irregular':
        this.divert(claim, 'unknown', 'is not a regular file', sequel);
        break;
      case 'missing':
        this.finish(claim, 'gone');
        break;
      case 'held':
        break;
      default:
        if (claim.from === 'read') this.stayInRead(claim, result);
        else this.stayInUnread(claim, result, sequel);
    }
  }

  divert(claim: Claim, to: 'unknown' | 'failed', reason: string, sequel: Sequel): void {
    const { target: source, originalName: target } = claim;
    sequel.diversions.push({
      ...claim,
      state: 'claimed',
      from: 'read',
      source,
      to,
      target,
      reason,
      keep: false,
      marker: undefined,
    });
  }

  finish(claim: Claim, state: FileOutcome, details: Finish = {}): void {
    const { run } = this;
    const { counts } = run;
    run.ledger.files.add(claim, state, run.id, details);
    this.drop(claim);
    const fields = { runId: run.id, id: claim.id, file: claim.originalName, target: claim.target };
    if (state === 'gone') {
      const hint =
        'Most likely a consumer has had its message and taken it. If not, put it back and use `sweeper replay`.';
      run.log.warn(
        { ...fields, hint },
        `${claim.originalName} is no longer in read, so its message is not sent again`,
      );
      return;
    }
    counts[state === 'duplicate' ? 'duplicates' : state]++;
    if (state === 'published' && claim.runId !== run.id) counts.recovered++;
    if (state !== 'failed') {
      run.log.debug(fields, `${state}: ${claim.originalName}`);
      return;
    }
    const hint = details.stuck
      ? 'It is still in unread, and every run will try it again until that is fixed.'
      : 'Fix that, then run `sweeper replay --failed`.';
    run.report({ message: `${claim.originalName} failed: ${claim.reason}`, hint }, fields);
  }

  private drop(claim: Claim): void {
    this.run.ledger.outbox.remove(claim.id);
    this.release(claim);
  }

  private admit(
    claim: Claim,
    { stat, sha256, content }: Extract<Result, { is: 'ready' }>,
    sequel: Sequel,
  ): void {
    const { files, outbox } = this.run.ledger;
    const { dedupe } = this.options;
    const route = this.routeOf(claim);
    const reason = whyUnsendable(route, claim.originalName, stat.size);
    const twin =
      dedupe &&
      claim.state === 'claimed' &&
      files.publishedSince(claim.originalName, sha256, Date.now() - dedupe);
    claim.state = 'pending';
    claim.stat = stat;
    claim.sha256 = sha256;
    if (twin) this.finish({ ...claim, reason: `has the same name and bytes as ${twin}` }, 'duplicate');
    else if (reason) this.divert(claim, 'failed', reason, sequel);
    else {
      outbox.savePending(claim);
      sequel.parcels.push({ claim, route, content });
    }
  }

  /** A diversion did not happen. A file in `read` with no message must keep its row in the outbox. */
  private stayInRead(claim: Claim, result: Result): void {
    this.release(claim);
    const restored = backInRead(claim);
    if (result.is === 'vanished') this.finish(restored, 'gone');
    else this.run.ledger.outbox.save(restored);
    if (result.is !== 'stuck') return;
    const message = `${claim.originalName} ${claim.reason}, and ${result.reason}`;
    this.run.report(
      { message, hint: 'It stays pending in read until one of the two is fixed.' },
      { file: claim.originalName },
    );
  }

  private stayInUnread(claim: Claim, result: Result, sequel: Sequel): void {
    if (result.is !== 'stuck') this.drop(claim);
    else if (result.unreadable && claim.to !== 'failed' && !claim.keep) {
      this.drop(claim);
      sequel.diversions.push({ ...claim, to: 'failed', target: claim.originalName, reason: result.reason });
    } else this.finish({ ...claim, reason: result.reason }, 'failed', { stuck: true });
  }
}
