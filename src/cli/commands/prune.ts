import type { Config } from '../../config/load';
import { formatSize, plural } from '../../core/text';
import type { RunReport } from '../../sweep/lock';
import type { Pruned } from '../../sweep/prune';
import { readAge } from '../arguments';
import type { CommandSpec } from '../command';
import { EXIT } from '../exit';
import { runMaintenance } from '../maintenance';
import { printJson, printLines } from '../terminal';

const NOTHING: Pruned = { files: 0, bytes: 0, rows: 0, runs: 0 };

const describe = ({ files, bytes, rows, runs }: Pruned) =>
  `${plural(files, 'file')} (${formatSize(bytes)}), ${plural(rows, 'file record')} and ${plural(runs, 'run record')}.`;

async function preview(config: Config, age: number, json: boolean): Promise<number> {
  const show = (found: Pruned & { names: string[] }, feed?: string) =>
    json
      ? printJson({ feed, dryRun: true, ...found })
      : printLines([...found.names, `Would delete ${describe(found)}`], feed);
  if (!config.feeds) {
    show(await (await import('../../operations/prune')).previewPruneSite(config.options, age));
    return EXIT.ok;
  }
  const { answers, exitCode } = await (await import('../feeds/context')).askFeeds(
    config,
    'previewPrune',
    age,
  );
  for (const { feed, value } of answers) show(value, feed);
  return exitCode;
}

async function perform(config: Config, age: number, json: boolean): Promise<number> {
  const show = ({ record: { feed, outcome, error }, pruned = NOTHING }: RunReport & { pruned?: Pruned }) => {
    if (json) printJson({ feed, outcome, ...pruned, error });
    else if (outcome === 'skipped') printLines(['Nothing deleted; try again when that run has ended.'], feed);
    else if (outcome !== 'failed') printLines([`Deleted ${describe(pruned)}`], feed);
  };
  const { reports, exitCode } = await runMaintenance(
    config,
    async (context) => (await import('../../operations/prune')).pruneSite(config.options, age, context),
    (runner, feed) => runner.run(feed, 'prune', age),
  );
  for (const report of reports) show(report);
  return exitCode;
}

export const prune: CommandSpec<{ olderThan: string; dryRun?: boolean; json?: boolean }> = {
  name: 'prune',
  summary: 'Delete delivered files from read, and old ledger rows',
  settings: [],
  examples: ['sweeper prune --older-than 30d --dry-run'],
  define(command) {
    command
      .requiredOption('--older-than <age>', 'Counted from delivery, such as 30d')
      .option('--dry-run', 'List what would be deleted, and delete nothing')
      .option('--json', 'Print the result as JSON');
  },
  async run({ flags, config: load }) {
    const config = await load();
    const age = readAge('--older-than', flags.olderThan);
    return (flags.dryRun ? preview : perform)(config, age, flags.json ?? false);
  },
};
