import { isUtf8 } from 'node:buffer';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { matcher } from '../../src/core/globs';
import {
  decodeName,
  encodeName,
  fromGlobSafe,
  publicName,
  toGlobSafe,
  withSuffix,
} from '../../src/core/names';
import { printable } from '../../src/core/text';

const piece = fc.oneof(
  fc.uint8Array({ maxLength: 4 }),
  fc.string({ unit: 'binary', maxLength: 4 }).map((text) => Buffer.from(text)),
  fc.constantFrom('\n', '\\', '\u2028', '\ufffd', '\u{1f480}', '.').map((text) => Buffer.from(text)),
);
const nameBytes = fc
  .array(piece, { maxLength: 8 })
  .map((pieces) => Buffer.from(Buffer.concat(pieces).filter((byte) => byte !== 0 && byte !== 0x2f)));
const check = (...args) => fc.assert(fc.property(...args), { seed: 1, numRuns: 1000 });

test('any bytes survive being a raw name, and being hidden from globs', () => {
  check(nameBytes, (bytes) => {
    const name = decodeName(bytes);
    expect(encodeName(name)).toEqual(bytes);
    expect(fromGlobSafe(toGlobSafe(name))).toBe(name);
  });
});

test('a public name is well-formed, and is the name itself if that is UTF-8', () => {
  check(nameBytes, (bytes) => {
    const name = publicName(decodeName(bytes));
    expect(name.isWellFormed()).toBe(true);
    expect(name === bytes.toString()).toBe(isUtf8(bytes));
  });
});

test('*.txt matches by the extension alone', () => {
  const matches = matcher(['*.txt']);
  check(nameBytes, (bytes) => {
    const stem = publicName(decodeName(bytes));
    expect([matches(`a${stem}.TXT`), matches(`a${stem}.txt\n`), matches(`${stem}.txt/a.bin`)]).toEqual([
      true,
      false,
      false,
    ]);
  });
});

test('a suffixed name fits the limit, keeps its extension and splits no character', () => {
  check(fc.string({ unit: 'binary', minLength: 1, maxLength: 200, size: 'max' }), (stem) => {
    const name = withSuffix(`${stem}.txt`, '-12345678', 255);
    expect([Buffer.byteLength(name) <= 255, name.endsWith('-12345678.txt'), name.isWellFormed()]).toEqual([
      true,
      true,
      true,
    ]);
  });
});

test('printable text holds no control character', () => {
  check(nameBytes, (bytes) => {
    expect(printable(bytes.toString())).not.toMatch(/\p{Cc}/u);
  });
});
