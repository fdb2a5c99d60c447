import type { Config } from '../config/load';
import { withOrigin } from '../config/parse';
import { Crontab } from '../daemon/crontab';

/** Parsed apart from the other settings, so that a run with `--once` need not load the parser. */
export function readSchedule({ values, origins, written }: Config): Crontab | undefined {
  const { schedule, timezone } = values;
  return schedule
    ? withOrigin(
        origins.schedule ?? 'schedule',
        () => new Crontab(schedule, timezone),
        written.schedule?.isExpanded,
      )
    : undefined;
}
