import { brokerAccess } from '../../config/access';
import type { Config } from '../../config/load';
import { iso } from '../../core/text';
import { Checklist } from '../../operations/checklist';
import { stalledFault } from '../../system/stalled';
import type { CommandSpec } from '../command';
import { EXIT, exitOfError } from '../exit';
import { print, printJson } from '../terminal';

const COLORS = { ok: 'green', warn: 'yellow', fail: 'red' } as const;

async function runChecks(load: () => Promise<Config>): Promise<Checklist> {
  const [{ checkBroker, checkFiles, checkFolders, checkLedger, checkRoutes }, { readSchedule }] =
    await Promise.all([import('../../operations/check'), import('../schedule')]);
  const list = new Checklist();
  const config = await list.attempt('config', load);
  if (!config) return list;

  const { values, options, stalled } = config;
  await list.check('config', () => config.file ?? 'no file: flags, variables and defaults');
  for (const message of config.warnings) list.warn('config', { message });
  if (values.schedule)
    await list.check('schedule', () => `next run at ${iso(readSchedule(config)?.next(Date.now()) ?? 0)}`);
  for (const folder of stalled)
    await list.attempt(folder, () => Promise.reject(stalledFault(options.folders[folder])));
  if (!stalled.length) await checkFolders(list, options);
  await checkLedger(list, options);
  if (!list.faults.length) await checkFiles(list, options);
  checkRoutes(list, options.routes);
  const access = await list.attempt('broker', () => brokerAccess(values));
  if (access) await checkBroker(list, access, options.routes);
  return list;
}

export const check: CommandSpec<{ json?: boolean }> = {
  name: 'check',
  summary: 'Test the config, folders, ledger and broker, and say what to fix',
  settings: ['Folders', 'Broker', 'Destination'],
  examples: ['sweeper check --dir /srv/drop'],
  define(command) {
    command.option('--json', 'Print the findings as JSON');
  },
  async run({ flags, config }) {
    const [{ findings, faults }, { field }] = await Promise.all([
      runChecks(() => config({ probeMounts: true })),
      import('../layout'),
    ]);
    const exitCode = Math.max(EXIT.ok, ...faults.map(exitOfError));
    if (flags.json) printJson({ ok: exitCode === EXIT.ok, checks: findings });
    else {
      for (const { name, result, message, hint } of findings) {
        print(field({ text: `${result.padEnd(6)}${name}`, color: COLORS[result] }, message, 15));
        if (hint) print(field('', hint, 15, 'bold'));
      }
    }
    return exitCode;
  },
};
