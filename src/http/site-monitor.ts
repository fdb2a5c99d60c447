import { once } from 'node:events';
import { Ledger } from '../ledger/ledger';
import { findStalledFolders, readHealth, readStatus } from '../operations/status';
import type { SweepOptions } from '../sweep/options';
import { hasRemoteMounts } from '../system/mounts';
import type { Answer } from './answer';
import { failure, healthAnswer, type Monitor, metricsAnswer } from './monitor';
import { renderMetrics } from './prometheus';
import { startHttpThread } from './server';

export const metrics = (...args: Parameters<typeof readStatus>): Promise<Answer> =>
  readStatus(...args).then((status) => metricsAnswer(renderMetrics(status)), failure);

/** A mount that freezes in the middle of the count must not take the listener with it. */
async function countOnThread(options: SweepOptions): Promise<Answer> {
  return (await once(startHttpThread({ subject: { options } }), 'message'))[0];
}

export function siteMonitor(options: SweepOptions): Monitor {
  // Counting a large backlog takes seconds, so scrapes that overlap share one count.
  let counting: Promise<Answer> | undefined;
  return {
    async health() {
      const stalled = await findStalledFolders(options);
      const { healthy, problems } = await Ledger.read(options.state, (ledger) =>
        readHealth(ledger, options, stalled),
      );
      return healthAnswer({ healthy, problems });
    },
    async metrics() {
      const stalled = await findStalledFolders(options);
      if (stalled.length) return metrics(options, stalled);
      counting ??= (hasRemoteMounts() ? countOnThread(options) : metrics(options, [])).finally(() => {
        counting = undefined;
      });
      return counting;
    },
  };
}
