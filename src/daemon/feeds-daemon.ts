// `sweeper run` with feeds, staying up: each feed has its own schedule and watcher.
import { type FeedSite, siteOf } from '../config/feeds';
import { deferred, onAbort, type Stop } from '../core/async';
import type { Log } from '../core/log';
import type { Trigger } from '../core/run';
import { reportOf } from '../feeds/reports';
import type { FeedRunner } from '../feeds/runner';
import { serve } from '../http/server';
import { blankRecord } from '../sweep/lock';
import { logRun } from '../sweep/summary';
import type { SweepReport } from '../sweep/sweep';
import type { DaemonOptions } from './daemon';
import { startTriggers, type Triggers } from './triggers';
import { WatchProcess } from './watch-process';

export interface FeedsDaemonOptions extends Pick<DaemonOptions, 'listener' | 'onRecord'> {
  feeds: { site: FeedSite; triggers: Triggers }[];
  parallelFeeds: number;
}

/** Resolves after a stop signal, once the last sweep has ended. */
export async function runFeedsDaemon(
  { feeds, parallelFeeds, listener, onRecord }: FeedsDaemonOptions,
  runner: FeedRunner,
  { log, stop }: { log: Log; stop: Stop },
): Promise<void> {
  const sites = feeds.map(({ site }) => siteOf(site));
  const server = listener && (await serve(listener, { feeds: sites, parallelFeeds }, log));

  const running = new Map<FeedSite, Promise<unknown>>();
  const sweepOnce = async (site: FeedSite, trigger: Trigger): Promise<SweepReport> => {
    const feedLog = runner.logOf(site);
    const report = await reportOf(site.name, trigger, feedLog, runner.run(site, 'sweep', trigger));
    if (report.record.outcome === 'interrupted' && report.record.runId === null) return report;
    logRun(feedLog, report);
    if (!report.unrecorded) onRecord(report.record);
    return report;
  };
  const wake = async (site: FeedSite, trigger: Trigger): Promise<SweepReport> => {
    // Runs must not pile up behind one that waits for its turn, or for its mount.
    if (running.has(site)) {
      const skipped = { record: blankRecord(trigger, 'skipped', Date.now(), null), unrecorded: true };
      logRun(runner.logOf(site), skipped);
      return skipped;
    }
    const sweeping = sweepOnce(site, trigger).finally(() => running.delete(site));
    running.set(site, sweeping);
    return sweeping;
  };

  const watchProcess = new WatchProcess();
  const started = feeds.map(({ site, triggers }) => {
    const isRemote = () => runner.pointsOf(site.options.folders.unread).length > 0;
    return startTriggers(
      { ...triggers, createWatches: (events) => watchProcess.watchesOf(site.name, events, isRemote) },
      site.options,
      (trigger) => wake(site, trigger),
      runner.logOf(site),
    );
  });

  server?.onUpload((feed) => started[sites.findIndex(({ name }) => name === feed)]?.onUpload());

  const stopped = deferred();
  onAbort(stop.drain, () => {
    for (const each of started) each.stop();
    watchProcess.close();
    stopped.resolve();
  });
  await stopped.promise;
  await Promise.all(running.values());
  await server?.close();
}
