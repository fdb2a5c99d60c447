// Finding a CSV file's delimiter, titles and header, and cutting it into rows.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { chunkSizes, lineEnds, MAX_FILE, maxRecords, paddings, readChecked } from '../files.mjs';
import { damage, joined, listOf, oneOf, sometimes, weighted } from '../mutate.mjs';

export { isRefusal } from '../files.mjs';

const DELIMITERS = [...',;\t|'];
const TOKENS = [...DELIMITERS, ...'"\n\r a1#:-.@\0\x1a\ufeffé', '""', '\r\n', ', ', '","', 'sep=;\n', 'a_'];
const TITLES = [
  'Orders',
  'Orders, March',
  'Stock of all sites',
  'Site: Oslo',
  '# 2026-01-05',
  'Report;;;',
  '',
];
const NAMES = ['id', 'name', 'qty', ' city ', 'order_date', 'Customer full name', '__proto__', '#', '7', ''];

const cell = weighted(
  [4, oneOf('007', '1.5', '1,5', '2026-01-05', 'Oslo', 'Doe, Jo', 'a@b.c', 'http://x', '')],
  [1, joined(oneOf(...TOKENS), 5)],
);

const table = fc.integer({ min: 1, max: 5 }).chain((width) =>
  fc.record({
    delimiter: oneOf(...DELIMITERS, ' ', ':'),
    end: lineEnds,
    sep: sometimes(oneOf('sep=', '"sep=', 'SEP=')),
    titles: sometimes(listOf(oneOf(...TITLES), 7)),
    names: fc.shuffledSubarray(NAMES, { minLength: width, maxLength: width }),
    rows: weighted([20, listOf(listOf(cell, width, width), 6)], [1, listOf(listOf(cell, width, width), 130)]),
    quoting: oneOf('needed', 'needed', 'always', 'padded', 'never'),
    trailing: oneOf(false, false, false, true),
  }),
);

function write({ delimiter, end, sep, titles = [], names, rows, quoting, trailing }) {
  const quote = (text) => {
    const isNeeded = /["\r\n]/.test(text) || text.includes(delimiter);
    if (quoting === 'never' || (quoting === 'needed' && !isNeeded)) return text;
    return `${quoting === 'padded' ? ' ' : ''}"${text.replaceAll('"', '""')}"`;
  };
  const lines = [names, ...rows].map(
    (cells) => cells.map(quote).join(delimiter) + (trailing ? delimiter : ''),
  );
  const sepLine = sep ? [`${sep}${delimiter}${sep.startsWith('"') ? '"' : ''}`] : [];
  return [...sepLine, ...titles, ...lines].join(end);
}

export const inputs = fc.record({
  text: fc
    .tuple(paddings, table.map(write), damage({ tokens: TOKENS, pairs: [['"', '"']], maxLength: MAX_FILE }))
    .map(([padding, text, edit]) => '\n'.repeat(padding) + edit(text)),
  options: fc.record({
    delimiter: sometimes(oneOf(...DELIMITERS, 'space', ':', '\\', '\0')),
    header: oneOf(true, true, true, false),
    skipLines: oneOf(0, 0, 0, 0, 1, 2, 9),
    maxRecord: maxRecords,
  }),
  sizes: chunkSizes,
});

export async function run({ text, options, sizes }) {
  const { items, outcome } = await readChecked(Buffer.from(text), 'csv', options, sizes);
  const records = items.flatMap(({ json }) => (json ? [JSON.parse(json)] : []));
  const columns = new Set(records.map((record) => JSON.stringify(Object.keys(record))));
  assert.ok(columns.size <= 1, 'All records have the same columns');
  for (const record of records) {
    assert.equal(Array.isArray(record), !options.header);
    assert.ok(Object.values(record).every((value) => typeof value === 'string'));
  }
  return outcome;
}
