import type { Config } from '../../config/load';
import type { RunRecord } from '../../core/run';
import { formatCount } from '../../core/text';
import { Ledger } from '../../ledger/ledger';
import type { RunWithFiles } from '../../operations/history';
import { noSuchRun } from '../../operations/require';
import { loadForReading, readCount, readLimit } from '../arguments';
import type { CommandSpec } from '../command';
import { EXIT } from '../exit';
import { print, printJson } from '../terminal';

/** What fits a screen or two. */
const SCREEN = { runs: 20, files: 100 };

/** Newest first. */
async function findRuns(config: Config, limit: number): Promise<[RunRecord[], exitCode: number]> {
  if (!config.feeds)
    return [await Ledger.read(config.options.state, (ledger) => ledger.runs.list(limit)), EXIT.ok];
  const { readFeeds, rowsOf } = await import('../feeds/context');
  const found = await readFeeds(config, 'runs', limit);
  return [rowsOf(found).sort((a, b) => Date.parse(b.startedAt) - Date.parse(a.startedAt)), found.exitCode];
}

/** Each feed numbers its own runs, so there can be several. */
async function findRun(
  config: Config,
  runId: number,
  limit: number,
): Promise<[RunWithFiles[], exitCode: number]> {
  if (!config.feeds) {
    const found = await (await import('../../operations/history')).readRun(config.options, runId, limit);
    return [found ? [found] : [], EXIT.ok];
  }
  const { answers, exitCode } = await (await import('../feeds/context')).readFeeds(
    config,
    'run',
    runId,
    limit,
  );
  return [
    answers.flatMap(({ feed, value }) => (value ? { ...value, run: { feed, ...value.run } } : [])),
    exitCode,
  ];
}

async function showRuns(config: Config, limit: number, json: boolean): Promise<number> {
  const [runs, exitCode] = await findRuns(config, limit + 1);
  if (json) printJson(runs.slice(0, limit));
  else if (!runs.length) print('No runs yet.');
  else print((await import('../views/runs')).runsView(runs.slice(0, limit)));
  if (!json && runs.length > limit) print('', 'There are older runs; raise --limit to see them.');
  return exitCode;
}

async function showRun(config: Config, runId: number, limit: number, json: boolean): Promise<number> {
  const [found, exitCode] = await findRun(config, runId, limit);
  if (!found.length && exitCode === EXIT.ok) throw noSuchRun(runId);
  if (json) printJson(found.map(({ run, files }) => ({ ...run, files })));
  for (const [index, { run, files, hasMore }] of json ? [] : found.entries()) {
    print(...(index ? [''] : []), (await import('../views/runs')).runView(run));
    if (files.length) print('', (await import('../views/files')).runFilesView(files));
    if (hasMore) print('', `These are the first ${formatCount(limit)}; raise --limit to see more.`);
  }
  return exitCode;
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
  async run({ flags, args: [run], config: load }) {
    const config = await loadForReading(load);
    const json = flags.json ?? false;
    const limit = readLimit(flags, SCREEN[run ? 'files' : 'runs']);
    return run ? showRun(config, readCount('The run', run), limit, json) : showRuns(config, limit, json);
  },
};
