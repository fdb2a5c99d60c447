export type FaultKind = 'usage' | 'broker' | 'disk' | 'ledger';

/** A failure an operator can fix. Anything else that is thrown is a bug. */
export class Fault extends Error {
  constructor(
    readonly kind: FaultKind,
    message: string,
    readonly hint: string,
    /** The system's name for the cause, such as ENOSPC. */
    readonly code?: string | number,
  ) {
    super(message);
  }
}

/** A cause and its fix, for trouble that does not end the run. */
export interface Problem {
  message: string;
  hint: string;
}

export const withHint = ({ message, hint }: Problem): string => `${message}. ${hint}`;

/** Whatever was thrown, as something to tell the operator. */
export function problemOf(error: unknown): Problem {
  if (error instanceof Fault) return { message: error.message, hint: error.hint };
  if (codeOf(error) === 'ERR_WORKER_INIT_FAILED')
    return {
      message: `Cannot start a thread: ${messageOf(error)}`,
      hint: 'Raise the limit on processes (ulimit -u, TasksMax, pids.max) or on open files, or lower concurrency.',
    };
  return {
    message: `Unexpected error: ${messageOf(error)}`,
    hint: 'This is a bug in sweeper; please report it.',
  };
}

export function codeOf(error: unknown): string | number | undefined {
  return (error as { code?: string | number } | undefined)?.code;
}

export function messageOf(error: unknown): string {
  // Connecting to a name with several addresses fails with an AggregateError that has no message.
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors.at(-1));
  return error instanceof Error ? error.message : String(error);
}

/** "permission denied (EACCES)", without the call and paths that Node appends. */
export function causeOf(error: unknown): string {
  const message = messageOf(error);
  const parts = /^(E[A-Z0-9]+): ([^,]+)/.exec(message);
  return parts ? `${parts[2]} (${parts[1]})` : message;
}

const DISK_HINTS: Record<string, string> = {
  ENOSPC: 'Free space or inodes on that file system, then run again.',
  EDQUOT: 'Raise the quota or free space, then run again.',
  EROFS: 'Mount it read-write. For a source that must stay read-only, set keep.',
  EACCES: 'Give the user that runs sweeper access to it.',
  EPERM: 'Give the user that runs sweeper access to it.',
  EMFILE: 'Raise the limit on open files (ulimit -n), or lower concurrency.',
};

export function diskFault(action: string, error: unknown): Fault {
  if (error instanceof Fault) return error;
  const hint = DISK_HINTS[codeOf(error) ?? ''] ?? 'Check the disk and its mount, then run again.';
  return new Fault('disk', `Cannot ${action}: ${causeOf(error)}`, hint, codeOf(error));
}
