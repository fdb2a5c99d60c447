// YAML takes an unquoted # for a comment, so `- #recycle` says nothing. This tells such a value from a
// comment that was meant as one, which has a space after the # or reads as a sentence.
import { Fault } from '../core/errors';
import { globs, type Kind, path } from './kinds';
import type { Node } from './yaml';

/** One word, or several between commas, and perhaps a real comment after it. */
const VALUE = /^#[^\s#]\S*(?:(?<=,) +\S+)*(?= +# |\s*$)/;

function accepts(kind: Kind<unknown>, text: string): boolean {
  try {
    kind.parse(text, '/');
    return true;
  } catch {
    return false;
  }
}

function isLost(text: string, comment: string, kind: Kind<unknown>, isItem: boolean): boolean {
  if (!text && isItem && kind === globs) return /^#[^\s#]/.test(comment);
  const value = VALUE.exec(comment)?.[0];
  if (!value) return false;
  // `dedupe: #24h` can only be a value that was switched off.
  if (!text) return accepts(kind, value);
  // `*.log, #recycle`, `Invoice #*.pdf` and `/srv/Scans #2`, but not `*.csv #*.txt` or `read #old`.
  if (kind === globs) return text.endsWith(',') || (!/[*.]/.test(text) && /^#[\d*?[]/.test(value));
  return kind === path && /^#\d/.test(value);
}

/** The error does not quote the comment, which may hold an old password. */
export function refuseLostValue(key: string, value: Node, kind: Kind<unknown>): void {
  for (const node of value.is === 'list' ? value.items : [value]) {
    if (node.is === 'text' && node.comment && isLost(node.text, node.comment, kind, node !== value)) {
      throw new Fault(
        'usage',
        `${node.where}: ${key} loses a value here, because YAML reads an unquoted # as a comment`,
        'Put the value in quotes, such as "#recycle". If it is a comment, put a space after the #.',
      );
    }
  }
}
