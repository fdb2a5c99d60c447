// The status in Prometheus's text format. Label values are fixed words and the names of feeds, which
// hold nothing that needs an escape.
import { FOLDERS, type Folder } from '../core/files';
import { CAUSES } from '../operations/causes';
import type { Status } from '../operations/status';

const OUTCOMES = ['success', 'partial', 'failed', 'skipped', 'interrupted', 'crashed'];
const FATES = ['published', 'duplicates', 'unknown', 'failed'];

interface Metric {
  name: string;
  type: string;
  help: string;
  samples: { label?: string; value: number | boolean }[];
}

/** A site or a feed. Without `totals`, its ledger could not be read. */
export type Measured = (Status | { stalledFolders?: Folder[] }) & { feed?: string };

const seconds = (iso: string | null | undefined) => (iso ? Date.parse(iso) / 1000 : 0);

const ageOf = (iso: string | null | undefined) =>
  iso ? Math.max(0, Math.round(Date.now() / 1000 - seconds(iso))) : 0;

const gauge = (name: string, help: string, value: number | boolean): Metric => ({
  name,
  type: 'gauge',
  help,
  samples: [{ value }],
});
const labelled = <T extends string>(
  name: string,
  help: string,
  label: string,
  labels: readonly T[],
  sample: (label: T) => number | boolean,
  type = 'gauge',
): Metric => ({
  name,
  type,
  help,
  samples: labels.map((each) => ({ label: `${label}="${each}"`, value: sample(each) })),
});
const healthy = (value: boolean) => gauge('healthy', '1 if sweeper status would exit 0.', value);
const stalled = (folders: Folder[]) =>
  labelled('folder_stalled', '1 if the mount of a folder does not answer.', 'folder', FOLDERS, (folder) =>
    folders.includes(folder),
  );

function expectationMetrics({ expectEveryMs, lastDeliveryAt, overdue = false }: Status): Metric[] {
  const isOverdue = gauge('delivery_overdue', '1 if nothing was delivered within expectEvery.', overdue);
  if (!expectEveryMs) return [isOverdue];
  return [
    isOverdue,
    gauge('expect_every_seconds', 'The setting expectEvery.', expectEveryMs / 1000),
    gauge(
      'last_delivery_timestamp_seconds',
      'When a file was last delivered; 0 if none has been.',
      seconds(lastDeliveryAt),
    ),
  ];
}

function resultMetrics({ results = { awaited: 0, oldestAwaitedAt: null, failed: 0 } }: Status): Metric[] {
  return [
    gauge('results_awaited_files', 'Files for which an answer is outstanding.', results.awaited),
    gauge(
      'results_oldest_awaited_age_seconds',
      'How long the oldest result has been awaited; 0 if none is.',
      ageOf(results.oldestAwaitedAt),
    ),
    gauge('results_failed_files', 'Files whose result is a failure.', results.failed),
  ];
}

function metricsOf(status: Measured): Metric[] {
  if (!('totals' in status))
    return [healthy(false), ...(status.stalledFolders ? [stalled(status.stalledFolders)] : [])];
  const { holder, lastRun, oldest, totals } = status;
  const counter = (subject: string, help: string, label: string, values: string[]) =>
    labelled(
      `${subject}_total`,
      help,
      label,
      values,
      (value) => totals[`${subject}.${value}`] ?? 0,
      'counter',
    );

  return [
    healthy(status.healthy),
    gauge('backlog_files', 'Files waiting in unread.', status.backlog),
    gauge(
      'backlog_oldest_age_seconds',
      'How long the oldest file has been in unread; 0 if there is none.',
      ageOf(oldest?.since),
    ),
    labelled(
      'not_taken_entries',
      'Files and folders in unread that a run would leave, by cause.',
      'cause',
      Object.keys(CAUSES),
      (cause) => status.notTaken.find((each) => each.cause === cause)?.count ?? 0,
    ),
    stalled(status.stalledFolders),
    gauge('pending_files', 'Files claimed whose message is not confirmed yet.', status.pending),
    gauge('pending_records', 'Records that pending files have yet to send.', status.pendingRecords),
    gauge('failed_files', 'Files in the failed folder.', status.failed),
    gauge('lock_held', '1 if a live process holds the run lock.', holder !== null),
    gauge(
      'lock_stalled',
      '1 if the holder has been silent for longer than stallAfter.',
      holder?.stalled ?? false,
    ),
    gauge(
      'last_success_timestamp_seconds',
      'When a sweep last succeeded; 0 if none has.',
      seconds(status.lastSuccessAt),
    ),
    gauge(
      'last_run_timestamp_seconds',
      'When the last recorded sweep started; 0 if none has.',
      seconds(lastRun?.startedAt),
    ),
    gauge(
      'last_run_duration_seconds',
      'How long the last recorded sweep took.',
      (lastRun?.durationMs ?? 0) / 1000,
    ),
    counter('runs', 'Recorded runs that have ended, by outcome.', 'outcome', OUTCOMES),
    counter('files', 'Files handled by runs that have ended, by fate.', 'fate', FATES),
    counter('records', 'Records of split files in runs that have ended, by fate.', 'fate', [
      'published',
      'rejected',
    ]),
    ...expectationMetrics(status),
    ...resultMetrics(status),
  ];
}

/** The samples of one metric stand together, whichever feeds they are of. */
export function renderMetrics(...sites: Measured[]): string {
  const linesByName = new Map<string, string[]>();
  for (const site of sites) {
    for (const { name, type, help, samples } of metricsOf(site)) {
      const lines = linesByName.get(name) ?? [
        `# HELP sweeper_${name} ${help}`,
        `# TYPE sweeper_${name} ${type}`,
      ];
      linesByName.set(name, lines);
      for (const { label, value } of samples) {
        const labels = [site.feed && `feed="${site.feed}"`, label].filter(Boolean).join();
        lines.push(`sweeper_${name}${labels && `{${labels}}`} ${Number(value)}`);
      }
    }
  }
  return `${[...linesByName.values()].flat().join('\n')}\n`;
}

/** All that can be said when the ledger cannot be read. */
export const unhealthyMetrics = (): string => renderMetrics({});
