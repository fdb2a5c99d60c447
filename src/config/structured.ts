// Reads a setting whose value is any YAML, such as `body`, as JSON text.
import { Fault } from '../core/errors';
import type { Node } from './yaml';

export interface Text {
  text: string;
  where: string;
}

/** `convert` is applied to each string that is a value. */
export function toJson(node: Node, key: string, convert: (text: Text) => string): string {
  if (node.is === 'list') return `[${node.items.map((item) => toJson(item, key, convert)).join()}]`;
  if (node.is === 'text') {
    if (!node.isMissing) return node.literal ?? JSON.stringify(convert(node));
    throw new Fault(
      'usage',
      `${node.where}: ${key} has an entry with no value`,
      'Put a placeholder in quotes, such as "{size}", since YAML reads {size} as a map. For no value, write null.',
    );
  }
  const names = node.entries.map((entry) => entry.key);
  const repeated = node.entries.find((entry, at) => names.indexOf(entry.key) < at);
  if (repeated)
    throw new Fault('usage', `${repeated.where}: ${key} has "${repeated.key}" twice`, 'Remove one of them.');
  return `{${node.entries.map((entry) => `${JSON.stringify(entry.key)}:${toJson(entry.value, key, convert)}`).join()}}`;
}
