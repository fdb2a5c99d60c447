// What `sweeper check` does alike for a site and for each feed.
import type { Config } from '../config/load';
import { iso } from '../core/text';
import type { Checklist } from '../operations/checklist';
import { EXIT, exitOfError } from './exit';
import { readSchedule } from './schedule';

export async function checkSchedule(list: Checklist, config: Config): Promise<void> {
  if (config.values.schedule)
    await list.check('schedule', () => `next run at ${iso(readSchedule(config)?.next(Date.now()) ?? 0)}`);
}

export const exitOfList = ({ faults }: Checklist): number => Math.max(EXIT.ok, ...faults.map(exitOfError));

/** Fewer characters than this could be guessed. */
const SHORT_TOKEN = 16;

export async function checkTokens(list: Checklist, config: Config): Promise<void> {
  const { readTokens } = await import('../config/tokens');
  const tokens = await list.attempt('token', () => readTokens(config, process.env));
  const all = [tokens?.all ?? [], ...(tokens?.feeds.values() ?? [])].flat();
  if (all.some((token) => token.length < SHORT_TOKEN))
    list.warn('token', {
      message: 'A token is short enough to be guessed',
      hint: '`openssl rand -hex 32` makes a good one.',
    });
  else if (all.length) await list.check('token', () => 'the HTTP API is on wherever listen is set');
}
