import { formatCount } from '../../core/text';
import { Ledger } from '../../ledger/ledger';
import type { Site } from '../../sweep/options';
import { loadForReading, readCount, readLimit, requireRun } from '../arguments';
import type { CommandSpec } from '../command';
import { EXIT } from '../exit';
import { print, printJson } from '../terminal';

/** What fits a screen or two. */
const SCREEN = { runs: 20, files: 100 };

async function showRuns(ledger: Ledger, limit: number, json: boolean): Promise<void> {
  const runs = ledger.runs.list(limit + 1);
  if (json) return printJson(runs.slice(0, limit));
  if (!runs.length) return print('No runs yet.');
  print((await import('../views/runs')).runsView(runs.slice(0, limit)));
  if (runs.length > limit) print('', 'There are older runs; raise --limit to see them.');
}

async function showRun(
  ledger: Ledger,
  { folders }: Site,
  runId: number,
  limit: number,
  json: boolean,
): Promise<void> {
  const { traceOfClaim, traceOfRow } = await import('../../operations/trace');
  const run = requireRun(ledger, runId);
  const pending = ledger.outbox.list().filter((claim) => claim.runId === runId);
  const found = [
    ...ledger.search.ofRun(runId, limit + 1).map((row) => traceOfRow(row, folders)),
    ...pending.map((claim) => traceOfClaim(claim, folders)),
  ];
  const files = found.slice(0, limit);
  if (json) return printJson([{ ...run, files }]);
  print((await import('../views/runs')).runView(run));
  if (files.length) print('', (await import('../views/files')).runFilesView(files));
  if (found.length > limit)
    print('', `These are the first ${formatCount(limit)}; raise --limit to see more.`);
}

export const history: CommandSpec<{ json?: boolean; limit?: string }> = {
  name: 'history',
  summary: 'List past runs, newest first, or one run with its files',
  settings: [],
  examples: ['sweeper history', 'sweeper history 42', 'sweeper history --limit 500 --json'],
  define(command) {
    command
      .argument('[run]', 'The id of a run')
      .option(
        '--limit <n>',
        `Most rows to show (default: ${SCREEN.runs} runs or ${SCREEN.files} files; all with --json)`,
      )
      .option('--json', 'Print a JSON array of run records');
  },
  async run({ flags, args: [run], config }) {
    const { options } = await loadForReading(config);
    const json = flags.json ?? false;
    const limit = readLimit(flags, SCREEN[run ? 'files' : 'runs']);
    await Ledger.read(options.state, (ledger) =>
      run ? showRun(ledger, options, readCount('The run', run), limit, json) : showRuns(ledger, limit, json),
    );
    return EXIT.ok;
  },
};
