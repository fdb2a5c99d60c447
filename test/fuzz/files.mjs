// What the targets that read files have in common.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { BLOCK_SIZE } from '../../src/records/bytes';
import { read } from '../support/records.mjs';
import { listOf, oneOf, weighted } from './mutate.mjs';

/** Enough for a record to span several blocks. */
export const MAX_FILE = 4 * BLOCK_SIZE;

export const lineEnds = oneOf('\n', '\n', '\r\n', '\r');
export const maxRecords = weighted([6, fc.constant(2 ** 20)], [1, fc.integer({ min: 1, max: 200 })]);
export const chunkSizes = listOf(oneOf(1, 7, 4093, BLOCK_SIZE + 1), 3).map((sizes) => [...sizes, 1021]);

/** How much filler to put in front of a text, so that the end of a block falls inside it. */
export const paddings = weighted([12, fc.constant(0)], [1, fc.nat(120).map((less) => BLOCK_SIZE - less)]);

/** `read` gives a `SplitError` back, so whatever is thrown is a crash. */
export const isRefusal = () => false;

/** Reads a file twice, as a run does, and checks what holds for any file. */
export async function readChecked(bytes, split, options, sizes) {
  const result = await read(bytes, split, options);
  const { items, error } = result;
  let line = 1;
  for (const item of items) {
    assert.ok(item.line >= line, 'Records are in the order of their lines');
    line = item.line;
    if ('error' in item) continue;
    assert.doesNotMatch(item.json, /[\r\n]/);
    JSON.parse(item.json);
  }
  if (error)
    assert.ok(error.line >= 1 && error.cause && error.hint, 'An error has a line, a cause and a fix');
  const again = await read(bytes, split, options, sizes);
  assert.deepEqual([again.items, again.error?.message], [items, error?.message]);
  return {
    ...result,
    outcome: error ? 'refused' : items.some((item) => item.error) ? 'with bad records' : 'read',
  };
}
