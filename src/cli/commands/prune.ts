import { formatSize, plural, printable } from '../../core/text';
import { withReadOnlySite } from '../../operations/read-only';
import { underLock } from '../../sweep/lock';
import { type Pruned, previewPrune, prune as pruneNow } from '../../sweep/prune';
import { logRun } from '../../sweep/summary';
import { readAge, requireSite } from '../arguments';
import type { CommandSpec } from '../command';
import { openLog } from '../context';
import { EXIT, exitOfRun } from '../exit';
import { handleSignals } from '../signals';
import { print, printJson } from '../terminal';

const describe = ({ files, bytes, rows, runs }: Pruned) =>
  `${plural(files, 'file')} (${formatSize(bytes)}), ${plural(rows, 'file record')} and ${plural(runs, 'run record')}.`;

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
    const { options } = config;
    const age = readAge('--older-than', flags.olderThan);
    requireSite(options);

    if (flags.dryRun) {
      const found = await withReadOnlySite(options, (ledger, pool) =>
        previewPrune(ledger, pool, options.folders, age),
      );
      if (flags.json) printJson({ dryRun: true, ...found });
      else print([...found.names.map(printable), `Would delete ${describe(found)}`].join('\n'));
      return EXIT.ok;
    }

    const context = { log: openLog(config), stop: handleSignals({ deadline: true }) };
    let pruned: Pruned = { files: 0, bytes: 0, rows: 0, runs: 0 };
    const report = await underLock(options, 'prune', context, async (run) => {
      pruned = await pruneNow(run, options.folders, { files: age, rows: age });
    });
    const { outcome, error } = report.record;
    if (outcome === 'failed' || outcome === 'skipped') logRun(context.log, report);
    if (flags.json) printJson({ outcome, ...pruned, error });
    else if (outcome !== 'failed')
      print(
        outcome === 'skipped'
          ? 'Nothing deleted; try again when that run has ended.'
          : `Deleted ${describe(pruned)}`,
      );
    return exitOfRun(report, context.stop.received);
  },
};
