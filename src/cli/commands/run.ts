import type { Config } from '../../config/load';
import { Fault } from '../../core/errors';
import { requireUnread } from '../../spool/folders';
import { logRun } from '../../sweep/summary';
import { sweep } from '../../sweep/sweep';
import type { CommandSpec } from '../command';
import { createContext, inForeground } from '../context';
import { EXIT, exitOfRun } from '../exit';
import { print, printJson, stderr, writeJsonLines } from '../terminal';

async function showDryRun({ options }: Config, json: boolean, messages: boolean): Promise<number> {
  const { dryRun } = await import('../../operations/dry-run');
  const entries = await dryRun(options, messages ? writeJsonLines : undefined);
  if (messages) stderr().write((await import('../views/dry-run')).unsentLines(entries));
  else if (json) printJson(entries);
  else print((await import('../views/dry-run')).dryRunView(entries));
  return EXIT.ok;
}

async function runOnce(config: Config, json: boolean): Promise<number> {
  const [report, { log, stop }] = await inForeground(config, (context) =>
    sweep(config.options, 'once', context),
  );
  logRun(log, report);
  if (json) printJson(report.record);
  return exitOfRun(report, stop.received);
}

async function stayUp(config: Config, json: boolean): Promise<void> {
  const [{ runDaemon }, { listenerOf }, { readSchedule }] = await Promise.all([
    import('../../daemon/daemon'),
    import('../listener'),
    import('../schedule'),
  ]);
  const { watch, rescan } = config.values;
  const listener = listenerOf(config);
  const crontab = readSchedule(config);
  requireUnread(config.options.folders.unread);
  const context = createContext(config, true);
  const onRecord = json ? printJson : () => {};
  const reading = (await import('../results')).readResults(config, context);
  await runDaemon({ crontab, watch, rescan, listener, onRecord }, config.options, context);
  await reading;
  await context.close();
  const signal = context.stop.received;
  context.log.info({ signal }, `Stopped by ${signal}`);
}

export const run: CommandSpec<{ once?: boolean; dryRun?: boolean; messages?: boolean; json?: boolean }> = {
  name: 'run',
  summary: 'Sweep once, or stay up and sweep on a schedule or on changes',
  settings: [
    'Folders',
    'Files',
    'Broker',
    'Destination',
    'Message',
    'Records',
    'Limits',
    'Retention',
    'Daemon',
    'Logs',
  ],
  examples: [
    'sweeper run --once --dir /srv/drop --broker amqp://user:secret@mq',
    'sweeper run --once --broker stdout --include "*.csv"',
    'sweeper run --once --dry-run',
    "sweeper run --schedule '0 */6 * * *' --timezone Europe/Berlin",
    'sweeper run --watch --listen 9464',
  ],
  define(command) {
    command
      .option('--once', 'Sweep once and exit')
      .option('--dry-run', "List each file's fate and change nothing")
      .option('--messages', 'With --dry-run: print each message as it would be sent, as a JSON line')
      .option('--json', 'Print the run record as the last line of stdout');
  },
  async run({ flags, sources, config: load }) {
    const config = await load();
    const json = flags.json ?? false;
    const triggers = (['schedule', 'watch'] as const).filter((key) =>
      (config.feeds ?? [config]).some(({ values }) => values[key]),
    );
    // A schedule in the file is for the daemon, and does not get in the way of a run by hand.
    const clash = (flags.once || flags.dryRun) && triggers.find((key) => sources.flags[key]);
    if (clash)
      throw new Fault(
        'usage',
        `--${flags.once ? 'once' : 'dry-run'} and --${clash} cannot go together`,
        'Choose one.',
      );

    if (flags.messages && !flags.dryRun)
      throw new Fault(
        'usage',
        '--messages goes with --dry-run',
        'To print messages in place of sending them, use --broker stdout.',
      );
    const modes = config.feeds ? await import('../feeds/run') : { showDryRun, runOnce, stayUp };
    if (flags.dryRun) return modes.showDryRun(config, json, flags.messages ?? false);
    if (flags.once) return modes.runOnce(config, json);
    if (!triggers.length)
      throw new Fault('usage', 'Say when to sweep', "Choose --once, --schedule '<cron line>' or --watch.");
    await modes.stayUp(config, json);
    return EXIT.ok;
  },
};
