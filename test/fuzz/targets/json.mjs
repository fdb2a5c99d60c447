// The scanner that finds the elements of a JSON array, held to JSON.parse; and JSON Lines.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { chunkSizes, lineEnds, MAX_FILE, maxRecords, paddings, readChecked } from '../files.mjs';
import { anyText, listOf, mutated, oneOf } from '../mutate.mjs';

export { isRefusal } from '../files.mjs';

const TOKENS = [...'[]{}",:\\ \t\n\r0-.e\u00a0\x1a', '\r\n', '\\"', '\\\\', '\\u00', 'null', '[],', '"a":1,'];
const PAIRS = [
  ['[', ']'],
  ['{"a":', '}'],
];

const space = oneOf('', '', '', ' ', '\t', '\n  ', '\r\n');
const string = anyText([...'ab[]{},:'], 6).map((text) => JSON.stringify(text));
const valueWith = (spaces) =>
  fc.letrec((tie) => {
    const inside = (open, item, close) =>
      fc
        .tuple(listOf(item, 4), spaces)
        .map(([items, gap]) => open + gap + items.join(`${gap},${gap}`) + gap + close);
    const member = fc.tuple(string, tie('value')).map((pair) => pair.join(':'));
    return {
      array: inside('[', tie('value'), ']'),
      value: fc.oneof(
        { maxDepth: 3 },
        oneOf('null', 'true', '0', '-1.50e3', '12345678901234567890'),
        string,
        tie('array'),
        inside('{', member, '}'),
      ),
    };
  });

const { array, value } = valueWith(space);
const lines = fc
  .tuple(listOf(valueWith(oneOf('', ' ')).value, 6), lineEnds)
  .map(([all, end]) => all.join(end));

export const inputs = fc.record({
  text: fc
    .tuple(
      paddings,
      mutated(fc.oneof(array, array, value, lines), { tokens: TOKENS, pairs: PAIRS, maxLength: MAX_FILE }),
    )
    .map(([padding, text]) => (' '.repeat(padding) + text).toWellFormed()),
  split: oneOf('json', 'json', 'jsonl'),
  maxRecord: maxRecords,
  sizes: chunkSizes,
});

function elementsOf(text) {
  try {
    const parsed = JSON.parse(text);
    return Array.isArray(parsed) ? parsed : [parsed];
  } catch {
    return undefined;
  }
}

export async function run({ text, split, maxRecord, sizes }) {
  const { items, error, outcome } = await readChecked(Buffer.from(text), split, { maxRecord }, sizes);
  const isOverLimit = /nested/.test(error?.message) || items.some((item) => /longer than/.test(item.error));
  // Sweeper forgives a byte-order mark, a Ctrl-Z, unusual spaces around a record, and an empty file.
  const isForgiven =
    !text.trim() || [...'\0\x1a'].some((char) => text.includes(char)) || /[^\S \t\r\n]/.test(text);
  if (split === 'jsonl' || isOverLimit) return outcome;
  const expected = elementsOf(text);
  const records = outcome === 'read' ? items.map(({ json }) => JSON.parse(json)) : undefined;
  if (expected || !isForgiven) assert.deepEqual(records, expected);
  return outcome;
}
