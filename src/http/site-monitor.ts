// Answers for a sweeper that has no feeds.
import { once } from 'node:events';
import { Ledger } from '../ledger/ledger';
import { findStalledFolders, readHealth, readStatus } from '../operations/status';
import type { SweepOptions } from '../sweep/options';
import { hasRemoteMounts } from '../system/mounts';
import type { Answer } from './answer';
import { failureAnswer, healthAnswer, type Monitor, metricsAnswer } from './monitor';
import { renderMetrics } from './prometheus';
import { startHttpThread } from './server';
import { singleFlight } from './single-flight';

export const readMetrics = (...args: Parameters<typeof readStatus>): Promise<Answer> =>
  readStatus(...args).then((status) => metricsAnswer(renderMetrics(status)), failureAnswer);

/** A mount that freezes in the middle of the count must not take the listener with it. */
async function countOnThread(options: SweepOptions): Promise<Answer> {
  return (await once(startHttpThread({ subject: { options } }), 'message'))[0];
}

export function siteMonitor(options: SweepOptions): Monitor {
  // Counting a large backlog takes seconds, so scrapes that overlap share one count.
  const count = singleFlight(() => (hasRemoteMounts() ? countOnThread(options) : readMetrics(options, [])));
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
      return stalled.length ? readMetrics(options, stalled) : count();
    },
  };
}
