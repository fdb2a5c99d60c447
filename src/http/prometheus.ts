// The status in Prometheus's text format. Labels are fixed words, never anything a user wrote.
import { FOLDERS } from '../core/files';
import { CAUSES } from '../operations/causes';
import type { Status } from '../operations/status';

const OUTCOMES = ['success', 'partial', 'failed', 'skipped', 'interrupted', 'crashed'];
const FATES = ['published', 'duplicates', 'unknown', 'failed'];

const seconds = (iso: string | null | undefined) => (iso ? Date.parse(iso) / 1000 : 0);

const head = (name: string, type: string, help: string) => [
  `# HELP sweeper_${name} ${help}`,
  `# TYPE sweeper_${name} ${type}`,
];
const gauge = (name: string, help: string, value: number | boolean) => [
  ...head(name, 'gauge', help),
  `sweeper_${name} ${Number(value)}`,
];
const labelled = <T extends string>(
  name: string,
  help: string,
  label: string,
  labels: readonly T[],
  sample: (label: T) => number | boolean,
  type = 'gauge',
) => [
  ...head(name, type, help),
  ...labels.map((each) => `sweeper_${name}{${label}="${each}"} ${Number(sample(each))}`),
];
const healthy = (value: boolean) => gauge('healthy', '1 if sweeper status would exit 0.', value);

/** All that can be said when the ledger cannot be read. */
export const UNHEALTHY = `${healthy(false).join('\n')}\n`;

export function renderMetrics(status: Status): string {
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
  const age = oldest ? Math.max(0, Math.round(Date.now() / 1000 - seconds(oldest.since))) : 0;

  return `${[
    healthy(status.healthy),
    gauge('backlog_files', 'Files waiting in unread.', status.backlog),
    gauge(
      'backlog_oldest_age_seconds',
      'How long the oldest file has been in unread; 0 if there is none.',
      age,
    ),
    labelled(
      'not_taken_entries',
      'Files and folders in unread that a run would leave, by cause.',
      'cause',
      Object.keys(CAUSES),
      (cause) => status.notTaken.find((each) => each.cause === cause)?.count ?? 0,
    ),
    labelled('folder_stalled', '1 if the mount of a folder does not answer.', 'folder', FOLDERS, (folder) =>
      status.stalledFolders.includes(folder),
    ),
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
  ]
    .flat()
    .join('\n')}\n`;
}
