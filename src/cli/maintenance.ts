// The flow of `prune` and `results --dismiss`: work under the run lock that needs no broker.

import type { Feed } from '../config/feeds';
import type { Config } from '../config/load';
import type { Log } from '../core/log';
import type { FeedReport } from '../feeds/reports';
import type { FeedRunner } from '../feeds/runner';
import type { RunReport } from '../sweep/lock';
import type { RunContext } from '../sweep/run';
import { logRun } from '../sweep/summary';
import { openLog } from './context';
import { exitOfRun } from './exit';
import { handleSignals } from './signals';

function logTrouble(report: RunReport, log: Log): void {
  if (report.record.outcome === 'failed' || report.record.outcome === 'skipped') logRun(log, report);
}

/** Returns the report of the site or of each feed, and the exit code. */
export async function runMaintenance<Report extends RunReport>(
  config: Config,
  onSite: (context: RunContext) => Promise<Report>,
  onFeed: (runner: FeedRunner, feed: Feed) => Promise<Report>,
): Promise<{ reports: FeedReport<Report>[]; exitCode: number }> {
  if (config.feeds) {
    const { runFeeds } = await import('./feeds/context');
    return runFeeds(config, { trigger: 'prune', publishes: false }, onFeed, logTrouble);
  }
  const context = { log: openLog(config), stop: handleSignals({ deadline: true }) };
  const report = await onSite(context);
  logTrouble(report, context.log);
  return { reports: [report], exitCode: exitOfRun(report, context.stop.received) };
}
