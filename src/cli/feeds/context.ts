// Wires up the commands that work on feeds, and reports what a feed could not do.
import type { Publisher } from '../../broker/publish/publisher';
import { brokerAccess } from '../../config/access';
import type { Feed, FeedSite } from '../../config/feeds';
import type { Config } from '../../config/load';
import type { Log } from '../../core/log';
import type { Trigger } from '../../core/run';
import type { JobArguments, JobName, JobResult } from '../../feeds/jobs';
import { type FeedReport, reportOf } from '../../feeds/reports';
import { FeedRunner } from '../../feeds/runner';
import type { SharedBroker } from '../../feeds/shared-broker';
import type { RunReport } from '../../sweep/lock';
import { stalledProblem } from '../../system/stalled';
import { openLog } from '../context';
import { EXIT, exitOfError, exitOfFeeds, exitOfRun } from '../exit';
import { handleSignals, type Signals } from '../signals';
import { printThrown, printWarning, stdout, writeJsonLines } from '../terminal';

/** A command has to end, so it waits only this long for a mount that froze under a run. A daemon waits on. */
const PATIENCE_MS = 10_000;

export interface FeedsContext {
  runner: FeedRunner;
  log: Log;
  stop: Signals;
  close(): Promise<void>;
}

export const feedsOf = (config: Config): Feed[] => config.feeds ?? [];

export function createFeedsContext(config: Config, { staysUp = false, publishes = true } = {}): FeedsContext {
  const { values } = config;
  const access = publishes ? brokerAccess(values) : 'stdout';
  const log = openLog(config, staysUp);
  const stop = handleSignals({ deadline: true });

  let broker: Promise<SharedBroker> | undefined;
  const create = async (site: FeedSite): Promise<Publisher> => {
    if (access === 'stdout')
      return new (await import('../../broker/publish/stdout-publisher')).StdoutPublisher(
        stdout(),
        values.brokerTimeout,
      );
    broker ??= import('../../feeds/shared-broker').then(({ SharedBroker }) => new SharedBroker(access));
    return (await broker).publisher(site.options.routes.length, runner.logOf(site));
  };
  const publishers = new Map<string, Promise<Publisher>>();
  const publisherOf = (site: FeedSite) => {
    const publisher = publishers.get(site.name) ?? create(site);
    publishers.set(site.name, publisher);
    return publisher;
  };

  const patienceMs = staysUp ? Number.POSITIVE_INFINITY : PATIENCE_MS;
  const runner = new FeedRunner({ parallelFeeds: values.parallelFeeds, patienceMs, log, stop, publisherOf });
  const close = async () => void (await Promise.all([runner.close(), broker?.then((each) => each.close())]));
  return { runner, log, stop, close };
}

/**
 * Makes a run on each feed, and returns the reports in the order of the file, with the worst exit code.
 * It starts at a random feed, so that sweepers that start together do not queue for the same locks.
 */
export async function runFeeds<Report extends RunReport>(
  config: Config,
  { trigger, publishes }: { trigger: Trigger; publishes: boolean },
  job: (runner: FeedRunner, feed: Feed) => Promise<Report>,
  onReport: (report: FeedReport<Report>, log: Log) => void,
): Promise<{ reports: FeedReport<Report>[]; exitCode: number }> {
  const feeds = feedsOf(config);
  const { runner, stop, close } = createFeedsContext(config, { publishes });
  const runOne = async (feed: Feed) => {
    const log = runner.logOf(feed);
    const report = await reportOf(feed.name, trigger, log, job(runner, feed));
    onReport(report, log);
    return report;
  };
  const first = Math.floor(Math.random() * feeds.length);
  const later = feeds.slice(first).map(runOne);
  const reports = await Promise.all([...feeds.slice(0, first).map(runOne), ...later]).finally(close);
  const codes = reports.map((report) =>
    report.error ? exitOfError(report.error) : exitOfRun(report, stop.received),
  );
  return { reports, exitCode: exitOfFeeds(codes) };
}

/** Lends a runner for jobs that take no lock. */
export async function withRunner<T>(
  { values }: Config,
  work: (runner: FeedRunner) => Promise<T>,
): Promise<T> {
  const runner = new FeedRunner({ parallelFeeds: values.parallelFeeds, show: writeJsonLines });
  return work(runner).finally(() => runner.close());
}

export interface Answers<T> {
  /** In the order of the file. A feed that failed has been named on stderr, and is not among them. */
  answers: { feed: string; value: T }[];
  exitCode: number;
}

async function gather<T>(
  config: Config,
  ask: (runner: FeedRunner, feed: Feed) => Promise<T>,
): Promise<Answers<T>> {
  const feeds = feedsOf(config);
  const results = await withRunner(config, (runner) =>
    Promise.allSettled(feeds.map((feed) => ask(runner, feed))),
  );
  const answers: Answers<T>['answers'] = [];
  const codes = results.map((result, index) => {
    const feed = feeds[index]?.name ?? '';
    if (result.status === 'fulfilled') {
      answers.push({ feed, value: result.value });
      return EXIT.ok;
    }
    printThrown(result.reason, feed);
    return exitOfError(result.reason);
  });
  return { answers, exitCode: exitOfFeeds(codes) };
}

export const askFeeds = <Name extends JobName>(
  config: Config,
  name: Name,
  ...args: JobArguments<Name>
): Promise<Answers<JobResult<Name>>> => gather(config, (runner, feed) => runner.run(feed, name, ...args));

/** For commands that answer from the ledger. They name a stalled folder on stderr, and go on without it. */
export const readFeeds = <Name extends JobName>(
  config: Config,
  name: Name,
  ...args: JobArguments<Name>
): Promise<Answers<JobResult<Name>>> =>
  gather(config, async (runner, feed) => {
    const { value, stalledPaths } = await runner.read(feed, name, ...args);
    for (const { message, hint } of stalledPaths.map(stalledProblem))
      printWarning({ message: `[${feed.name}] ${message}`, hint });
    return value;
  });

/** The rows of all feeds in one list, each with its feed. */
export const rowsOf = <Row>({ answers }: Answers<Row[]>): (Row & { feed: string })[] =>
  answers.flatMap(({ feed, value }) => value.map((row) => ({ feed, ...row })));
