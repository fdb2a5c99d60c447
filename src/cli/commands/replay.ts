import type { Config } from '../../config/load';
import { Fault } from '../../core/errors';
import { plural, printable } from '../../core/text';
import { Ledger } from '../../ledger/ledger';
import type { ReplayFilter } from '../../ledger/search';
import type { Gone } from '../../operations/replay';
import { requireUnread } from '../../spool/folders';
import { underLock } from '../../sweep/lock';
import { logRun } from '../../sweep/summary';
import { readCount, readGlob, readTime, requireRun, requireSite } from '../arguments';
import type { CommandSpec } from '../command';
import { inForeground, openLog } from '../context';
import { EXIT, exitOfRun } from '../exit';
import { handleSignals } from '../signals';
import { print, printJson } from '../terminal';

interface Flags {
  run?: string;
  since?: string;
  match?: string[];
  failed?: boolean;
  untracked?: boolean;
  dryRun?: boolean;
  json?: boolean;
}

const describeGone = ({ fileName, reason }: Gone) => `Not sent: ${fileName} ${reason}`;
const printLines = (lines: string[]) => print(lines.map(printable).join('\n'));

async function replayDelivered(
  config: Config,
  filter: ReplayFilter,
  { dryRun, json }: Flags,
): Promise<number> {
  const { previewReplay, replay } = await import('../../operations/replay');
  if (dryRun) {
    const { names, gone } = await previewReplay(config.options, filter);
    if (json) printJson({ dryRun, names, gone });
    else
      printLines([
        ...names,
        ...gone.map(describeGone),
        `Would send ${plural(names.length, 'message')} again.`,
      ]);
    return EXIT.ok;
  }
  const [report, { log, stop }] = await inForeground(config, (context) =>
    replay(config.options, filter, context),
  );
  for (const each of report.gone) log.warn({ file: each.fileName, id: each.id }, describeGone(each));
  logRun(log, report);
  if (json) printJson({ ...report.record, gone: report.gone });
  return exitOfRun(report, stop.received);
}

async function replayUntracked(
  config: Config,
  filter: ReplayFilter,
  { dryRun, json }: Flags,
): Promise<number> {
  const operation = await import('../../operations/replay');
  if (dryRun) {
    const names = await operation.previewUntracked(config.options, filter);
    if (json) printJson({ dryRun, names });
    else
      printLines([...names, `Would announce ${plural(names.length, 'file')} that the ledger does not know.`]);
    return EXIT.ok;
  }
  const [report, { log, stop }] = await inForeground(config, (context) =>
    operation.replayUntracked(config.options, filter, context),
  );
  logRun(log, report);
  if (json) printJson(report.record);
  return exitOfRun(report, stop.received);
}

async function replayFailed(config: Config, filter: ReplayFilter, { dryRun, json }: Flags): Promise<number> {
  const { findFailed, returnFailed } = await import('../../operations/return-failed');
  const { options } = config;
  requireUnread(options.folders.unread);
  if (dryRun) {
    const found = await Ledger.read(options.state, (ledger) => findFailed(ledger, options.folders, filter));
    const names = found.map(({ originalName }) => originalName);
    if (json) printJson({ dryRun, names });
    else printLines([...names, `Would return ${plural(names.length, 'file')} to unread.`]);
    return EXIT.ok;
  }
  const context = { log: openLog(config), stop: handleSignals({ deadline: true }) };
  let returned: string[] = [];
  const report = await underLock(options, 'replay', context, async (run) => {
    returned = await returnFailed(run, options, filter);
  });
  if (report.record.outcome !== 'success') logRun(context.log, report);
  if (json) printJson({ ...report.record, returned });
  else printLines([...returned, `Returned ${plural(returned.length, 'file')} to unread, for the next run.`]);
  return exitOfRun(report, context.stop.received);
}

export const replay: CommandSpec<Flags> = {
  name: 'replay',
  summary: "Send delivered files' messages again, or retry failed files",
  settings: ['Broker', 'Destination'],
  examples: [
    'sweeper replay --run 42',
    "sweeper replay --since 6h --match '*.csv' --dry-run",
    'sweeper replay --failed',
    'sweeper replay --untracked --since 2d --dry-run',
  ],
  define(command) {
    command
      .option('--run <id>', 'Only the files of this run')
      .option('--since <time>', 'Only files since then: an age (6h) or a time (2026-01-05T09:30)')
      .option('--match <glob>', 'Only files whose original name matches', (glob, earlier: string[] = []) => [
        ...earlier,
        glob,
      ])
      .option('--failed', 'Return failed files to unread instead')
      .option('--untracked', 'Announce the files in read that the ledger does not know instead')
      .option('--dry-run', 'List what would be done, and do nothing')
      .option('--json', 'Print the result as JSON');
  },
  async run({ flags, config: load }) {
    const config = await load();
    if (flags.untracked && (flags.failed || flags.run))
      throw new Fault(
        'usage',
        `--untracked and --${flags.run ? 'run' : 'failed'} cannot go together`,
        'Select untracked files with --since or --match.',
      );
    if (!flags.failed && !flags.untracked && !flags.run && !flags.since && !flags.match?.some(Boolean)) {
      throw new Fault(
        'usage',
        'Say which files to replay',
        "Choose --run, --since, --match, --failed or --untracked. For everything, use --match '*'.",
      );
    }
    const runId = flags.run ? readCount('--run', flags.run) : undefined;
    const since = flags.since ? readTime('--since', flags.since) : undefined;
    const match =
      flags.match &&
      (await import('../../core/globs')).matcher(
        flags.match.filter(Boolean).map((glob) => readGlob('--match', glob)),
      );
    requireSite(config.options);
    if (runId) await Ledger.read(config.options.state, (ledger) => requireRun(ledger, runId));
    const replaySelected = flags.untracked ? replayUntracked : flags.failed ? replayFailed : replayDelivered;
    return replaySelected(config, { runId, since, match }, flags);
  },
};
