// What can be done to one feed. Arguments and results are plain data, since a job may run in another process.
import type { FeedSite } from '../config/feeds';
import { locate } from '../config/paths';
import type { Answer } from '../core/answer';
import { FOLDERS, type Folder, type Folders } from '../core/files';
import type { ReplyQueue } from '../core/route';
import type { Trigger } from '../core/run';
import { Ledger } from '../ledger/ledger';
import type { ShowMessages } from '../operations/dry-run-messages';
import type { ListedState } from '../operations/files-in-state';
import type { ReplayRequest } from '../operations/replay-request';
import { requireSite } from '../operations/require';
import type { ResultFilter } from '../operations/results';
import type { Received, UploadStep } from '../operations/upload';
import { createFolders, realPath } from '../spool/folders';
import { holdsMoreThan } from '../spool/measure';
import type { ThreadPermits } from '../spool/pool';
import type { SweepOptions } from '../sweep/options';
import { type SweepContext, sweep } from '../sweep/sweep';

export interface JobContext extends SweepContext {
  /** Prints the messages of a dry run. */
  show: ShowMessages;
}

interface Scope {
  options: SweepOptions;
  /** Folders to keep off. */
  stalled: Folder[];
  context: JobContext;
}

function requireReadable({ options, stalled }: Scope): SweepOptions {
  if (!stalled.length) requireSite(options);
  return options;
}

const traceIn = async (scope: Scope, query: string, limit: number) =>
  (await import('../operations/trace')).trace(
    query,
    limit,
    requireReadable(scope),
    scope.stalled.includes('unread'),
  );

const JOBS = {
  sweep: ({ options, context }: Scope, trigger: Trigger) => sweep(options, trigger, context),
  dryRun: async ({ options, context }: Scope, messages: boolean) =>
    (await import('../operations/dry-run')).dryRun(options, messages ? context.show : undefined),
  status: async ({ options, stalled }: Scope) =>
    (await import('../operations/status')).readStatus(options, stalled),
  async health({ options, stalled }: Scope) {
    const { readHealth } = await import('../operations/status');
    return Ledger.read(options.state, (ledger) => readHealth(ledger, options, stalled));
  },
  runs: (scope: Scope, limit: number) =>
    Ledger.read(requireReadable(scope).state, (ledger) => ledger.runs.list(limit)),
  run: async (scope: Scope, runId: number, limit: number) =>
    (await import('../operations/history')).readRun(requireReadable(scope), runId, limit),
  trace: traceIn,
  traceIds: async ({ options, stalled }: Scope, ids: string[]) =>
    (await import('../operations/trace-ids')).traceIds(options, ids, stalled.includes('unread')),
  /** `trace`, for a listener: a glob reads the whole ledger, which must not keep other requests waiting. */
  search: traceIn,
  async filesInState({ options, stalled }: Scope, state: ListedState, limit: number) {
    if (state !== 'pending' && stalled.includes(state === 'waiting' ? 'unread' : 'failed')) return [];
    return (await import('../operations/files-in-state')).filesInState(options, state, limit);
  },
  notableRuns: ({ options }: Scope, limit: number) =>
    Ledger.read(options.state, ({ runs }) => runs.listNotable(limit)),
  countByTime: ({ options }: Scope, since: number, stepMs: number) =>
    Ledger.read(options.state, ({ runs }) => runs.countByTime(since, stepMs)),
  uploadStep: async ({ options }: Scope, step: UploadStep) =>
    (await import('../operations/upload')).performStep(options, step),
  commitUploads: async ({ options }: Scope, files: Received[], key?: string) =>
    (await import('../operations/upload')).commitUploads(options, files, key),
  async check({ options, stalled }: Scope) {
    const [{ checkSite }, { Checklist }] = await Promise.all([
      import('../operations/check'),
      import('../operations/checklist'),
    ]);
    const list = new Checklist();
    await checkSite(list, options, stalled);
    const { folders, state } = options;
    const real = (folder: Folder) => [
      folder,
      stalled.includes(folder) ? folders[folder] : realPath(folders[folder]),
    ];
    return {
      findings: list.findings,
      faults: list.faults.map(({ kind, message, hint }) => ({ kind, message, hint })),
      realPaths: { folders: Object.fromEntries(FOLDERS.map(real)) as Folders, state: realPath(state) },
    };
  },
  results: async (scope: Scope, filter: ResultFilter, limit: number) =>
    (await import('../operations/results')).listResults(requireReadable(scope), filter, limit),
  dismissResults: async ({ options, context }: Scope, filter: ResultFilter) =>
    (await import('../operations/results')).dismissResults(options, filter, context),
  replyQueues: async ({ options }: Scope, moved?: ReplyQueue) =>
    (await import('../sweep/results')).listReplyQueues(options, moved),
  recordAnswers: async ({ options }: Scope, answers: Answer[]) =>
    (await import('../sweep/results')).recordAnswers(options, answers),
  createFolders: async ({ options }: Scope) => createFolders(options.folders),
  previewReplay: async ({ options }: Scope, request: ReplayRequest) =>
    (await import('../operations/replay-request')).previewRequest(options, request),
  replay: async ({ options, context }: Scope, request: ReplayRequest) =>
    (await import('../operations/replay-request')).performRequest(options, request, context),
  previewPrune: async ({ options }: Scope, age: number) =>
    (await import('../operations/prune')).previewPruneSite(options, age),
  prune: async ({ options, context }: Scope, age: number) =>
    (await import('../operations/prune')).pruneSite(options, age, context),
};

export type JobName = keyof typeof JOBS;
export type JobArguments<Name extends JobName> =
  Parameters<(typeof JOBS)[Name]> extends [Scope, ...infer Rest] ? Rest : never;
export type JobResult<Name extends JobName> = (typeof JOBS)[Name] extends (
  ...args: never[]
) => Promise<infer Result>
  ? Result
  : never;

/** These are as large as `unread` is. */
const LISTS_UNREAD: JobName[] = ['sweep', 'dryRun', 'status', 'trace', 'filesInState', 'check'];

/** Nothing tells beforehand how much these have to do. */
export const ALWAYS_LARGE: JobName[] = ['search', 'previewReplay', 'replay', 'previewPrune', 'prune'];

/** These are short, and write through the feed's run if it has one. So they go where that is. */
export const BESIDE_RUN: JobName[] = ['replyQueues', 'recordAnswers'];

/** The most that a job takes on in a process that it shares. Content and records cost more for each byte. */
const SMALL = { localFiles: 1000, remoteFiles: 250, bytes: 64 * 2 ** 20, contentBytes: 8 * 2 ** 20 };

/** Of the small jobs on local disks, this many get a file thread at a time. */
const permits: ThreadPermits = { left: 2 };

/** A job that splits files starts a thread for it. When this many do, the next counts as large. */
const MAX_SPLITTING = 3;
let splitting = 0;

export interface JobRequest {
  site: FeedSite;
  name: JobName;
  args: unknown[];
  /** The network and FUSE mounts that it will touch. */
  points: string[];
  /** Paths on other mounts, which are stalled. */
  stalledPaths: string[];
  /** It has its process to itself. */
  isLarge: boolean;
}

/** `isLarge`: nothing was done, and the job is to be given a process of its own. */
export type JobReply = { value: unknown } | { isLarge: true };

function isLarge({ folders, recursive, routes }: SweepOptions, isRemote: boolean): boolean {
  return holdsMoreThan(folders.unread, recursive, {
    files: isRemote ? SMALL.remoteFiles : SMALL.localFiles,
    bytes: routes.some(({ payload, split }) => payload === 'content' || split)
      ? SMALL.contentBytes
      : SMALL.bytes,
  });
}

const willSplit = (name: JobName, { routes, folders, recursive }: SweepOptions) =>
  (name === 'sweep' || name === 'dryRun') &&
  routes.some(({ split }) => split) &&
  holdsMoreThan(folders.unread, recursive, { files: SMALL.localFiles, bytes: 0 });

export async function perform(request: JobRequest, context: JobContext): Promise<JobReply> {
  const { site, name, args, stalledPaths } = request;
  const { unlocated } = site;
  const located = unlocated && (await locate(unlocated.values, unlocated.file, async () => stalledPaths));
  const options = { ...site.options, ...located };
  const stalled = FOLDERS.filter((folder) => stalledPaths.includes(options.folders[folder]));
  const job = JOBS[name] as (scope: Scope, ...args: unknown[]) => Promise<unknown>;
  const work = async () => ({ value: await job({ options, stalled, context }, ...args) });
  if (request.isLarge) return work();

  const isRemote = request.points.length > 0;
  if (LISTS_UNREAD.includes(name) && !stalled.includes('unread') && isLarge(options, isRemote))
    return { isLarge: true };
  options.concurrency = 1;
  // Calls on a mount can be too slow to be made on the thread that the other feeds need.
  if (!isRemote) options.permits = permits;
  if (!willSplit(name, options)) return work();
  if (splitting === MAX_SPLITTING) return { isLarge: true };
  splitting++;
  return work().finally(() => splitting--);
}
