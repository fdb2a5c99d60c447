// Works through a snapshot: feeds each file whose time has come into the pipeline.
import { v7 as uuid } from 'uuid';
import { sleep, yieldToEventLoop, zip } from '../core/async';
import type { Claim } from '../core/claim';
import { markerName, SharedMarkers } from '../core/markers';
import { publicName } from '../core/names';
import type { Courier } from './courier';
import { moveBatch } from './mover';
import type { SweepOptions } from './options';
import { Pipeline, type Turn } from './pipeline';
import type { Run } from './run';
import { type Snapshot, takeSnapshot } from './snapshot';
import { type Take, triage } from './triage';

/** How often the files that changed since the snapshot get a fresh look. */
const MAX_ROUNDS = 4;

/** Added to a wait for one file to settle, so that those written just after it make one batch. */
const GATHER_MS = 50;

export class Intake {
  private readonly markers: SharedMarkers;
  private readonly endAt: number;
  private taken = 0;
  /** Names to look at again once the pipeline is empty. */
  private later: string[] = [];

  /** Files that settle by `deadline` are waited for. */
  constructor(
    private readonly run: Run,
    private readonly courier: Courier,
    private readonly options: SweepOptions,
    private readonly first: Snapshot,
    private readonly deadline: number,
  ) {
    const { doneMarker, maxDuration } = options;
    this.markers = new SharedMarkers(
      doneMarker
        ? Array.from(first.order, (index) => markerName(doneMarker, first.names[index] as string))
        : [],
    );
    this.endAt = run.startedAt + (maxDuration ?? Number.POSITIVE_INFINITY);
  }

  async takeAll(): Promise<void> {
    const { run, options } = this;
    await this.round(this.first, true);
    for (let round = 1; this.later.length && !run.halt.aborted; round++) {
      if (round === MAX_ROUNDS) return run.wakeBy(Date.now());
      const snapshot = await takeSnapshot(this.later.splice(0), options, {
        pool: run.pool,
        kept: run.ledger.kept,
        listedAt: this.first.listedAt,
      });
      // With no settling asked for, a name that is replaced all the time must still get its turn.
      await this.round(snapshot, options.settle > 0);
    }
  }

  /** However long the snapshot took, a run gets something done. */
  private isOutOfTime(): boolean {
    return this.taken > 0 && Date.now() >= this.endAt;
  }

  private round(snapshot: Snapshot, strict: boolean): Promise<void> {
    const { run, courier, options } = this;
    const fateOf = triage(snapshot, options, Math.min(this.deadline, this.endAt));
    const expected = Math.min(snapshot.order.length, options.maxFiles ?? Number.POSITIVE_INFINITY);
    const pipeline = new Pipeline<Take>(run, options.window, expected, (takes, turn) =>
      this.claim(takes, strict, turn),
    );

    return pipeline.fill(async () => {
      for (const [position, index] of snapshot.order.entries()) {
        if (position % 4096 === 4095) await yieldToEventLoop();
        if (run.halt.aborted) return;
        // Some of those under way may not move after all, and must not use up the cap run after run.
        if (this.taken === options.maxFiles) await pipeline.drain();
        if (this.taken === options.maxFiles || this.isOutOfTime()) return run.wakeBy(Date.now());
        const fate = fateOf(index);
        if (fate.is === 'wait') {
          if (fate.wakeAt) run.wakeBy(fate.wakeAt);
          const file = publicName(fate.name);
          run.log.debug({ runId: run.id, file, reason: fate.reason }, `waiting: ${file} (${fate.reason})`);
          continue;
        }
        if (!courier.isReady(fate.route)) await courier.getReady(fate.route);
        if (this.isPaused(fate)) continue;
        if (fate.marker && this.markers.mustFollow(fate.marker)) {
          this.later.push(fate.name);
          continue;
        }
        if (fate.dueAt > Date.now()) {
          await pipeline.flush();
          await sleep(fate.dueAt - Date.now() + GATHER_MS, run.halt);
        }
        this.taken++;
        await pipeline.add(fate, fate.stat.size, fate.route?.payload === 'content');
      }
    });
  }

  private isPaused({ route }: Take): boolean {
    return route !== undefined && this.courier.paused.has(route);
  }

  private async claim(batch: Take[], strict: boolean, turn: Turn): Promise<void> {
    const { run, courier } = this;
    // The refusal may have come while this batch waited for room.
    const takes = batch.filter((take) => !this.isPaused(take));
    this.taken -= batch.length - takes.length;
    const moved = await moveBatch(
      run,
      courier.books,
      takes.map((take) => this.draft(take)),
      strict,
    );
    for (const [take, [, result]] of zip(takes, moved)) {
      if (result.is === 'left') {
        this.later.push(take.name);
        this.taken--;
        continue;
      }
      if (result.is === 'stuck' && (this.options.keep || !result.unreadable)) this.taken--;
      run.counts.waiting--;
      if (result.is === 'same') run.counts.snapshot--;
      if (take.marker && result.is !== 'stuck') this.markers.noteMoved(take.marker);
    }
    await courier.deliver(moved, turn);
  }

  private draft({ name, stat, to, target, reason, marker }: Take): Claim {
    const { keep } = this.options;
    return {
      id: uuid(),
      runId: this.run.id,
      state: 'claimed',
      originalName: publicName(name),
      from: 'unread',
      source: name,
      to,
      target,
      stat,
      keep,
      marker: marker && !keep && this.markers.isLastUse(marker) ? marker : undefined,
      reason,
      sha256: undefined,
    };
  }
}
