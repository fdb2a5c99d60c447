// The lines that a `--pipe` command writes back.
import type { Failure } from '../../broker/consume/headers';
import { redact } from '../../core/text';

export interface AnswerLine {
  id: string;
  /** Set if it said `"ok": false`. */
  failure?: Failure;
}

/** Credentials are removed before the text is cut, since a cut URL would no longer look like one. */
function excerpt(text: string, length: number): string {
  const safe = redact(text.slice(0, 8 * length));
  return safe.length > length ? `${safe.slice(0, length)}...` : safe;
}

export const quote = (text: string): string => `'${excerpt(text.trim(), 200)}'`;

function describeError(error: unknown): string {
  if (error === undefined || error === null || error === '') return 'the command answered "ok": false';
  return excerpt(typeof error === 'string' ? error : JSON.stringify(error), 1000);
}

/** Returns what the command did wrong, if the line is no answer. */
export function parseAnswer(line: string): AnswerLine | string {
  let fields: Record<string, unknown>;
  try {
    fields = Object(JSON.parse(line));
  } catch {
    return `wrote ${quote(line)} to stdout, which is only for JSON answers; print the rest to stderr`;
  }
  const { id, ok, error } = fields;
  if (typeof id !== 'string') return `answered ${quote(line)}, which lacks the message's "id"`;
  if (typeof ok !== 'boolean') return `answered ${quote(line)}, in which "ok" must be true or false`;
  return ok ? { id } : { id, failure: { error: describeError(error) } };
}
