import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BLOCK_SIZE } from '../../src/records/bytes';
import { read, utf16be, utf16le } from '../support/records.mjs';

const check = (...args) => fc.assert(fc.asyncProperty(...args), { seed: 1, numRuns: 100 });
const textOf = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 5 });
const LETTERS = ['a', '7', 'é', '日', '\u{1f480}', '\ufffd', '\u2028', ' ', '\\', '"', ',', ';', '\t', '|'];
const chunkSizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1, maxLength: 5 });

const saving = fc.record({
  ends: fc.array(fc.constantFrom('\n', '\r\n', '\r', '\r\n\n', '\r\r'), { minLength: 1, maxLength: 3 }),
  lastEnd: fc.boolean(),
  encode: fc.constantFrom((text) => Buffer.from(text), utf16le, utf16be),
  bom: fc.boolean(),
  gzip: fc.boolean(),
  sizes: chunkSizes,
  // Blank lines at the top put the end of a block this many bytes into the content.
  blockEnd: fc.option(fc.nat(120), { freq: 2 }),
});

/** Saves the rows and reads them back. Returns the items, and the line on which each row was put. */
async function roundTrip(rows, split, options, { ends, lastEnd, encode, bom, gzip, sizes, blockEnd }) {
  const blank = blockEnd === null ? 0 : Math.floor((BLOCK_SIZE - blockEnd) / encode('\n').length);
  let text = '';
  const lines = rows.map((row, at) => {
    const line = blank + text.split(/\r\n?|\n/).length;
    text += row + (lastEnd || at < rows.length - 1 || at === 0 ? ends[at % ends.length] : '');
    return line;
  });
  const bytes = encode((bom ? '\ufeff' : '') + '\n'.repeat(blank) + text);
  const chunks = blank && !gzip ? [...sizes, 9000] : sizes;
  const { items, error } = await read(gzip ? gzipSync(bytes) : bytes, split, options, chunks);
  expect(error).toBeUndefined();
  return { items, lines };
}

const table = fc.integer({ min: 2, max: 5 }).chain((width) =>
  fc.array(
    fc
      .array(textOf(...LETTERS, '\n', '\r\n', '\r'), { minLength: width, maxLength: width })
      .filter((cells) => cells.some((cell) => cell.trim())),
    { minLength: 1, maxLength: 6 },
  ),
);
const dialect = fc.record({
  delimiter: fc.constantFrom(',', ';', '\t', '|'),
  quoteAll: fc.boolean(),
  sep: fc.boolean(),
  title: fc.boolean(),
  header: fc.boolean(),
  pad: fc.constantFrom('', ' '),
  emptyRow: fc.boolean(),
});

test('any table, saved any way and cut anywhere, reads back the same', async () => {
  await check(table, dialect, saving, async (cells, style, saved) => {
    const { delimiter, header, pad } = style;
    const quote = (cell) =>
      style.quoteAll || cell.includes(delimiter) || /["\r\n]/.test(cell)
        ? `"${cell.replaceAll('"', '""')}"`
        : cell;
    const names = ['sku', '__proto__', 'unit price', 'größe', 'note'].slice(0, cells[0].length);
    const top = [
      style.sep && `sep=${delimiter}`,
      header && style.title && 'Orders of March 2024',
      header && names.map((name) => pad + quote(name) + pad).join(delimiter),
      style.emptyRow && delimiter.repeat(names.length - 1),
    ].filter(Boolean);
    const rows = [...top, ...cells.map((row) => row.map(quote).join(delimiter))];
    // With no header, cells that hold other delimiters can make a file truly ambiguous.
    const options = { header, delimiter: header || style.sep ? undefined : delimiter };
    const { items, lines } = await roundTrip(rows, 'csv', options, saved);
    expect(items).toEqual(
      cells.map((row, at) => ({
        line: lines[top.length + at],
        json: JSON.stringify(
          header ? Object.fromEntries(names.map((name, column) => [name, row[column]])) : row,
        ),
      })),
    );
  });
});

test('any lines read back the same', async () => {
  const texts = fc.array(textOf(...LETTERS).filter((text) => text.trim()));
  await check(texts, saving, async (rows, saved) => {
    const { items, lines } = await roundTrip(rows, 'lines', {}, saved);
    expect(items).toEqual(rows.map((row, at) => ({ line: lines[at], json: JSON.stringify(row) })));
  });
});

const jsonText = fc.oneof(
  fc.json({ maxDepth: 3 }),
  textOf(...LETTERS, '[', ']', '{', '}').map((text) => JSON.stringify({ [text]: [text] })),
  fc.bigInt().map((digits) => `${digits}.10`),
);

test('any JSON values read back to the digit, as lines and as an array', async () => {
  await check(fc.array(jsonText, { maxLength: 6 }), saving, async (values, saved) => {
    const jsonl = await roundTrip(values, 'jsonl', {}, saved);
    expect(jsonl.items).toEqual(values.map((json, at) => ({ line: jsonl.lines[at], json })));
    const rows = ['[', ...values.map((json, at) => (at ? `, ${json}` : json)), ']'];
    const array = await roundTrip(rows, 'json', {}, saved);
    expect(array.items).toEqual(values.map((json, at) => ({ line: array.lines[at + 1], json })));
  });
});

test('damaged files give the same pages and the same error in any chunks', async () => {
  const text = fc.string({ unit: fc.constantFrom(...LETTERS, ...'\n\n\r[]{}\0'), maxLength: 60 });
  const split = fc.constantFrom('lines', 'csv', 'jsonl', 'json');
  await check(text, split, saving, fc.nat(9), async (content, format, { encode, gzip, sizes }, cut) => {
    const whole = gzip ? gzipSync(encode(content)) : encode(content);
    const bytes = whole.subarray(0, Math.max(0, whole.length - cut));
    const options = { maxRecord: 20 };
    expect(await read(bytes, format, options, sizes)).toEqual(await read(bytes, format, options));
  });
});
