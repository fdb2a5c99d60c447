// Finding a file's encoding, and decoding it, also through gzip.
import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import { ENCODINGS } from '../../../src/records/options';
import { chunkSizes, lineEnds, MAX_FILE, paddings, readChecked } from '../files.mjs';
import { damage, joined, listOf, oneOf, sometimes, weighted } from '../mutate.mjs';

export { isRefusal } from '../files.mjs';

/** Byte-order marks, magic numbers, halves of characters and overlong forms. Bytes are Latin-1 text here. */
const TOKENS =
  'efbbbf fffe feff fffe0000 1f8b08 504b0304 00 0a 0d 0a00 000a 61 80 ff c3 e282 f09f93 eda080 c080 00d8 dc00 8130'
    .split(' ')
    .map((hex) => Buffer.from(hex, 'hex').toString('latin1'));
const UNICODE = ['utf-8', 'utf-16le', 'utf-16be'];

const line = joined(oneOf(...'aaab1,é€ßЖ中一\u0a00\u0d0aあ한📦'), 12, 1);
const damageBytes = damage({ tokens: TOKENS, maxLength: MAX_FILE }).map(
  (edit) => (bytes) => Buffer.from(edit(bytes.toString('latin1')), 'latin1'),
);
const encodings = weighted([3, oneOf(...UNICODE)], [2, oneOf(...ENCODINGS, 'utf-32le', 'utf-32be')]);

export const inputs = fc
  .record({
    lines: listOf(line, 8),
    padding: paddings,
    end: lineEnds,
    encoding: encodings,
    addBOM: fc.boolean(),
    setting: fc.oneof(oneOf(undefined, 'same'), oneOf(...ENCODINGS)),
    edit: damageBytes,
    gzip: sometimes(fc.record({ split: fc.nat(40), edit: damageBytes })),
    sizes: chunkSizes,
  })
  .map(({ lines: short, padding, end, encoding, addBOM, setting, edit, gzip, sizes }) => {
    const lines = padding
      ? ['x'.repeat(encoding.startsWith('utf-16') ? padding >> 1 : padding), ...short]
      : short;
    const clean = iconv.encode(lines.join(end), encoding, { addBOM });
    let bytes = edit(clean);
    let isKnown = bytes.equals(clean) && UNICODE.includes(encoding) && addBOM;
    if (gzip) {
      const members = Buffer.concat([
        gzipSync(bytes.subarray(0, gzip.split)),
        gzipSync(bytes.subarray(gzip.split)),
      ]);
      bytes = gzip.edit(members);
      isKnown &&= bytes.equals(members);
    }
    return {
      bytes,
      encoding: setting === 'same' ? encoding : setting,
      sizes,
      lines: isKnown ? lines : undefined,
    };
  });

export async function run({ bytes, encoding, sizes, lines }) {
  const { items, error, outcome } = await readChecked(bytes, 'lines', { encoding }, sizes);
  const records = items.flatMap(({ json }) => (json ? [JSON.parse(json)] : []));
  if (lines) assert.deepEqual([records, error], [lines, undefined]);
  assert.ok(records.every((text) => text.isWellFormed()));
  return outcome;
}
