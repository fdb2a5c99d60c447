// `sweeper run` with feeds.
import type { Config } from '../../config/load';
import { logRun } from '../../sweep/summary';
import { readResults } from '../results';
import { print, printJson, stderr } from '../terminal';
import { askFeeds, createFeedsContext, feedsOf, rowsOf, runFeeds } from './context';

export async function showDryRun(config: Config, json: boolean, messages: boolean): Promise<number> {
  const found = await askFeeds(config, 'dryRun', messages);
  if (messages) stderr().write((await import('../views/dry-run')).unsentLines(rowsOf(found)));
  else if (json) printJson(rowsOf(found));
  else if (found.answers.length) print((await import('../views/dry-run')).dryRunView(rowsOf(found)));
  return found.exitCode;
}

export async function runOnce(config: Config, json: boolean): Promise<number> {
  const { reports, exitCode } = await runFeeds(
    config,
    { trigger: 'once', publishes: true },
    (runner, feed) => runner.run(feed, 'sweep', 'once'),
    (report, log) => logRun(log, report),
  );
  if (json) for (const { record } of reports) printJson(record);
  return exitCode;
}

export async function stayUp(config: Config, json: boolean): Promise<void> {
  const [{ runFeedsDaemon }, { listenerOf }, { readSchedule }] = await Promise.all([
    import('../../daemon/feeds-daemon'),
    import('../listener'),
    import('../schedule'),
  ]);
  const listener = listenerOf(config);
  const feeds = feedsOf(config).map((site) => {
    const { watch, rescan } = site.values;
    const takesUploads = !!(listener?.tokens.all ?? listener?.tokens.feeds.get(site.name));
    return { site, triggers: { crontab: readSchedule(site), watch, rescan, takesUploads } };
  });
  const context = createFeedsContext(config, { staysUp: true });
  const { runner, log, stop } = context;
  const hint = 'Set watch or schedule for it, or sweep it with `sweeper run --once --feed`.';
  for (const { site, triggers } of feeds)
    if (!triggers.crontab && !triggers.watch)
      runner.logOf(site).warn({ hint }, 'This feed has no trigger, and is not swept');

  const { parallelFeeds } = config.values;
  const reading = readResults(config, context);
  await runFeedsDaemon(
    { feeds, parallelFeeds, listener, onRecord: json ? printJson : () => {} },
    runner,
    context,
  );
  await reading;
  await context.close();
  log.info({ signal: stop.received }, `Stopped by ${stop.received}`);
}
