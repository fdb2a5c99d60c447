// Reads bytes through src/records, for the unit tests.
import { SplitError } from '../../src/records/items';
import { readRecords } from '../../src/records/read';

export const optionsOf = (split, options) => ({
  split,
  badRecords: 'skip',
  header: true,
  skipLines: 0,
  maxRecord: 2 ** 20,
  ...options,
});

/** Gives the bytes in chunks of these sizes, in turn. */
export const chunked = (bytes, sizes) =>
  async function* () {
    for (let at = 0, turn = 0; at < bytes.length; turn++) {
      const size = sizes[turn % sizes.length];
      yield Uint8Array.from(bytes.subarray(at, at + size));
      at += size;
    }
  };

/** The pages, their items, and the SplitError that ended them, if one did. */
export async function read(content, split, options, sizes = [2 ** 16]) {
  const open = typeof content === 'function' ? content : chunked(Buffer.from(content), sizes);
  const pages = [];
  try {
    for await (const page of readRecords(open, optionsOf(split, options))) pages.push(page);
    return { pages, items: pages.flat() };
  } catch (error) {
    if (!(error instanceof SplitError)) throw error;
    return { pages, items: pages.flat(), error };
  }
}

/** The records of a file that has no fault. */
export async function recordsOf(...args) {
  const { items, error } = await read(...args);
  const bad = items.find((item) => 'error' in item);
  if (error || bad) throw error ?? new Error(`Line ${bad.line}: ${bad.error}`);
  return items.map(({ json }) => JSON.parse(json));
}

export const utf16le = (text) => Buffer.from(text, 'utf16le');
export const utf16be = (text) => utf16le(text).swap16();
export const latin1 = (text) => Buffer.from(text, 'latin1');
