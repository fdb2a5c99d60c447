// Starts the daemon's reading of answers, if any route asks for them.
import { brokerAccess } from '../config/access';
import type { Config } from '../config/load';
import type { Stop } from '../core/async';
import type { Log } from '../core/log';
import { asksForResults } from '../core/route';
import type { AnswerStore } from '../daemon/results';
import type { FeedRunner } from '../feeds/runner';

async function storesOf(config: Config, log: Log, runner?: FeedRunner): Promise<AnswerStore[]> {
  const { options, feeds = [] } = config;
  if (runner)
    return feeds
      .filter((feed) => asksForResults(feed.options.routes))
      .map((feed) => ({
        log: runner.logOf(feed),
        replyQueues: (moved) => runner.run(feed, 'replyQueues', moved),
        record: (answers) => runner.run(feed, 'recordAnswers', answers),
      }));
  if (!asksForResults(options.routes)) return [];
  const { listReplyQueues, recordAnswers } = await import('../sweep/results');
  return [
    {
      log,
      replyQueues: (moved) => listReplyQueues(options, moved),
      record: (answers) => recordAnswers(options, answers),
    },
  ];
}

/** Resolves after a stop signal, or at once if there is nothing to read. */
export async function readResults(
  config: Config,
  { log, stop, runner }: { log: Log; stop: Stop; runner?: FeedRunner },
): Promise<void> {
  const access = brokerAccess(config.values);
  const stores = await storesOf(config, log, runner);
  if (access !== 'stdout' && stores.length)
    await (await import('../daemon/results')).listenForResults(stores, access, stop.drain);
}
