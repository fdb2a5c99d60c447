// Wires up what every command that publishes needs: log, signals, publisher, progress.
import type { Publisher } from '../broker/publish/publisher';
import { brokerAccess } from '../config/access';
import type { Config } from '../config/load';
import type { Log } from '../core/log';
import type { RunReport } from '../sweep/lock';
import type { SweepContext } from '../sweep/sweep';
import { createLog, isPretty } from './logger';
import { showProgress } from './progress';
import { handleSignals, type Signals } from './signals';
import { isTerminal, stdout } from './terminal';

export interface CliContext extends SweepContext {
  stop: Signals;
  close(): Promise<void>;
}

export function openLog({ values, warnings }: Config, staysUp = false): Log {
  const log = createLog(values, staysUp);
  for (const warning of warnings) log.warn({}, warning);
  return log;
}

export function createContext(config: Config, staysUp: boolean): CliContext {
  const access = brokerAccess(config.values);
  const log = openLog(config, staysUp);
  let publisher: Promise<Publisher> | undefined;
  const create = async () =>
    access === 'stdout'
      ? new (await import('../broker/publish/stdout-publisher')).StdoutPublisher(
          stdout(),
          config.values.brokerTimeout,
        )
      : new (await import('../broker/publish/amqp-publisher')).AmqpPublisher(access, log);
  return {
    log,
    stop: handleSignals({ deadline: true }),
    publisher: () => {
      publisher ??= create();
      return publisher;
    },
    close: async () => (await publisher)?.close(),
  };
}

/** One run in the foreground, with a progress bar if somebody is there to see it. */
export async function inForeground<Report extends RunReport>(
  config: Config,
  work: (context: CliContext) => Promise<Report>,
): Promise<[Report, CliContext]> {
  const { values } = config;
  const context = createContext(config, false);
  let hide = () => {};
  // Messages printed to the same screen would tear the bar.
  const crowded = values.broker[0] === 'stdout' && isTerminal(1);
  if (isPretty(values) && isTerminal(2) && values.logLevel === 'info' && !crowded) {
    context.observe = (run) => {
      hide = showProgress(run, values.maxFiles);
    };
  }
  try {
    return [await work(context), context];
  } finally {
    hide();
    await context.close();
  }
}
