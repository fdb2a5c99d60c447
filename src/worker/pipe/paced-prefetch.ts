// Quick commands need many messages ahead, so that the broker and the ledger work in large groups. Behind
// slow ones, those would be kept from idle workers and outlast the broker's consumer_timeout.
import type { Prefetch } from '../../broker/consume/consumer';
import { MOST_PREFETCH } from '../job';

/** How much work to take ahead. */
const AHEAD_MS = 500;
/** The weight of the latest message in the mean. */
const WEIGHT = 1 / 8;

export class PacedPrefetch implements Prefetch {
  most: number;
  /** The commands count as slow until they have shown otherwise. */
  private meanMs = AHEAD_MS;

  constructor(readonly least: number) {
    this.most = least;
  }

  /** Takes the time that a command spent on a message. A change costs a new consumer, so steps are large. */
  record(ms: number): void {
    const { least, most } = this;
    this.meanMs += (ms - this.meanMs) * WEIGHT;
    const ideal = Math.floor((least * AHEAD_MS) / this.meanMs);
    if (ideal >= most * 4 || ideal < most / 2) this.most = Math.max(least, Math.min(ideal, MOST_PREFETCH));
  }
}
