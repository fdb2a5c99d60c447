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
