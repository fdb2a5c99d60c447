// What the daemon answers.
import type { Activity, Overview } from '../http/page';

export type { Trace } from '../operations/trace';
export type { Activity, Overview };

export type SiteOverview = Overview['sites'][number];
/** The status of a site whose ledger can be read. */
export type Counted = Extract<SiteOverview['status'], { backlog: number }>;
export type Bucket = Activity['buckets'][number];
