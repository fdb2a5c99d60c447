import type { CommandSpec } from '../command';
import { EXIT } from '../exit';
import { print, printJson } from '../terminal';

export const status: CommandSpec<{ json?: boolean }> = {
  name: 'status',
  summary: 'Say whether all is well: lock, last run, backlog, pending, failed',
  settings: ['stallAfter', 'expectEvery'],
  examples: ['sweeper status', 'sweeper status --json'],
  define(command) {
    command.option('--json', 'Print the status as JSON');
  },
  async run({ flags, config: load }) {
    const config = await load({ probeMounts: true });
    if (config.feeds) return (await import('../feeds/status')).showStatus(config, flags.json);
    const { readStatus } = await import('../../operations/status');
    const found = await readStatus(config.options, config.stalled);
    if (flags.json) printJson(found);
    else print((await import('../views/status')).statusView(found));
    return found.healthy ? EXIT.ok : EXIT.failed;
  },
};
