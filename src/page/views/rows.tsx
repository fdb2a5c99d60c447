// A list whose rows open. While it is being read, no row comes, goes or moves.
import type { ComponentChildren } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { More } from './parts';
import { isSelected } from './text';

interface Props<T> {
  items: T[];
  keyOf(item: T): string;
  summary(item: T): ComponentChildren;
  detail(item: T): ComponentChildren;
  /** What stands in the place of no rows. */
  empty?: ComponentChildren;
  heading?: string;
  /** How many are shown until more are asked for. */
  first: number;
}

export function Rows<T>({ items, keyOf, summary, detail, empty, heading, first }: Props<T>) {
  const list = useRef<HTMLUListElement>(null);
  const shown = useRef<[string, T][]>([]);
  const [isAll, setAll] = useState(false);
  const [, setToggles] = useState(0);

  const fresh = new Map(items.map((item) => [keyOf(item), item]));
  const isBeingRead = list.current?.querySelector('[open], :focus-visible') || isSelected(list.current);
  shown.current = isBeingRead
    ? shown.current.map(([key, item]) => [key, fresh.get(key) ?? item])
    : [...fresh];
  const rows = shown.current;
  const isBehind = rows.length !== fresh.size || rows.some(([key]) => !fresh.has(key));

  if (!rows.length) return empty ? <p class="empty">{empty}</p> : null;
  return (
    <>
      {heading && <h3>{heading}</h3>}
      <ul class="rows" ref={list}>
        {rows.slice(0, isAll ? undefined : first).map(([key, item]) => (
          <li key={key}>
            <details onToggle={() => setToggles((count) => count + 1)}>
              <summary>{summary(item)}</summary>
              {detail(item)}
            </details>
          </li>
        ))}
      </ul>
      {rows.length > first && <More isAll={isAll} set={setAll} label={`Show ${rows.length - first} more`} />}
      {isBehind && (
        <p class="note">This list has changed. It is held still until you close or leave its rows.</p>
      )}
    </>
  );
}
