import { formatCount, plural, printable } from '../../core/text';
import type { DryRunEntry } from '../../operations/dry-run';
import { feedTable, field, stateCell } from '../layout';

const HEAD = [{ title: 'FATE' }, { title: 'FILE', elastic: true }, { title: 'WHERE OR WHY', elastic: true }];

function groupBy(entries: DryRunEntry[], keyOf: (entry: DryRunEntry) => string): [DryRunEntry, number][] {
  const groups = new Map<string, [DryRunEntry, number]>();
  for (const entry of entries) {
    const [first, count] = groups.get(keyOf(entry)) ?? [entry, 0];
    groups.set(keyOf(entry), [first, count + 1]);
  }
  return [...groups.values()];
}

export function dryRunView(entries: DryRunEntry[]): string {
  if (!entries.length) return 'Nothing to do.';
  // The table may have cut a reason short, so one of each kind is given whole, with what to change.
  const notes = groupBy(
    entries.filter(({ hint, fate, rejected }) => hint || fate === 'failed' || rejected),
    ({ hint, detail }) => hint ?? detail,
  ).map(([{ feed, name, detail, hint }, count]) =>
    field(
      '  *',
      `${feed ? `[${feed}] ` : ''}${name}${count > 1 ? ` (and ${plural(count - 1, 'other')})` : ''}: ${detail}.${hint ? ` ${hint}` : ''}`,
      4,
    ),
  );
  const counts = groupBy(entries, ({ fate }) => fate).map(
    ([{ fate }, count]) => `${formatCount(count)} ${fate}`,
  );
  return [
    feedTable(HEAD, entries, ({ fate, name, detail }) => [stateCell(fate), name, detail]),
    ...(notes.length ? ['', ...notes] : []),
    '',
    `Dry run, nothing changed: ${counts.join(', ')}.`,
  ].join('\n');
}

/** With `--messages`, stdout has only messages. This is for stderr: the entries that would get none. */
export const unsentLines = (entries: DryRunEntry[]): string =>
  entries
    .filter(({ fate }) => fate !== 'publish' && fate !== 'ignore')
    .map(
      ({ feed, fate, name, detail }) =>
        `${printable(`${fate}: ${feed ? `[${feed}] ` : ''}${name}: ${detail}`)}\n`,
    )
    .join('');
