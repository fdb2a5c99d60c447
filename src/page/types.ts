// What the daemon answers.
import type { Problem } from '../core/errors';
import type { Folder } from '../core/files';
import type { Status } from '../operations/status';
import type { Trace as Base } from '../operations/trace';

export type Counted = Omit<Status, 'recentRuns' | 'totals'> & {
  countedAt: string;
  results?: { awaited: number; oldestAwaitedAt: string | null; failed: number };
};
export interface SiteOverview {
  feed?: string;
  canUpload: boolean;
  maxUpload: number;
  status: Counted | { healthy: false; problems: Problem[]; stalledFolders: Folder[] };
}
export interface Overview {
  version: string;
  sites: SiteOverview[];
}
export interface Bucket {
  at: string;
  published: number;
  unknown: number;
  failed: number;
  duplicates: number;
}
export interface Activity {
  stepMs: number;
  buckets: Bucket[];
}
export type Trace = Base & {
  resultAwaited?: boolean;
  result?:
    | {
        ok: boolean;
        exitCode: number | null;
        output: unknown;
        error: string | null;
        attempts: number;
        at: string;
      }
    | {
        ok: boolean;
        count: number;
        succeeded: number;
        failed: number;
        awaited: number;
        failures: { index: number; id: string; error: string | null; exitCode: number | null }[];
      };
};
