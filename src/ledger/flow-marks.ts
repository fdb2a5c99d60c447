// What `rate` and `maxQueueDepth` carry from one run to the next.
import type { Sql } from './sqlite';
import { readTotal, writeTotal } from './totals';

const FULL = 'full:';

export class FlowMarks {
  constructor(private readonly sql: Sql) {}

  /** When the next message may leave. */
  get nextSendAt(): number {
    return readTotal(this.sql, 'nextSendAt') ?? 0;
  }

  /** The queues that stopped the last run that had work, and how many messages each held. */
  fullQueues(): Map<string, number> {
    const rows = this.sql.all<{ name: string; value: number }>(
      'SELECT * FROM totals WHERE name GLOB ?',
      `${FULL}*`,
    );
    return new Map(rows.map(({ name, value }) => [name.slice(FULL.length), value]));
  }

  save(nextSendAt: number, fullQueues: Map<string, number>): void {
    if (!nextSendAt && !fullQueues.size && !this.fullQueues().size) return;
    this.sql.transaction(() => {
      writeTotal(this.sql, 'nextSendAt', Math.ceil(nextSendAt));
      this.sql.run('DELETE FROM totals WHERE name GLOB ?', `${FULL}*`);
      for (const [queue, depth] of fullQueues)
        this.sql.run('INSERT INTO totals VALUES (?, ?)', FULL + queue, depth);
    });
  }
}
