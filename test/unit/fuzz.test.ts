import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { expand } from '../../src/config/expand';
import { parseMatch } from '../../src/http/parse';
import { fuzz, TARGETS } from '../fuzz/fuzz.mjs';
import { ROOT } from '../support/tools.mjs';

test.each([...TARGETS])('%s: the first inputs are handled, and not all are refused', async (_, target) => {
  const { count, outcomes, finding } = await fuzz(target, { seed: 1, limit: 256 });
  expect(finding).toBeUndefined();
  expect(count).toBe(256);
  expect(outcomes.refused).toBeLessThan(200);
});

test.each([
  ['CRASH', 'input.no.such'],
  ['HANG', "/(a+)+$/.test('a'.repeat(99) + '!')"],
  ['HANG', 'await new Promise(() => {})'],
  ['RUNAWAY MEMORY', 'for (const all = []; ; ) all.push(new Array(1e6).fill(0.5))'],
])('the fuzzer reports %s, with the input, for %s', async (kind, fault) => {
  const dir = mkdtempSync(join(tmpdir(), 'sweeper-planted-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const target = join(dir, 'target.mjs');
  writeFileSync(
    target,
    `export const inputs = require(${JSON.stringify(join(ROOT, 'node_modules/fast-check'))}).nat(9);
     export const isRefusal = (error) => error instanceof RangeError;
     export async function run(input) { if (input === 7) { ${fault} } else throw new RangeError(); }`,
  );
  const { finding } = await fuzz(target, { seed: 1, limit: 1000, hangMs: kind === 'HANG' ? 1000 : 20_000 });
  expect(finding).toMatchObject({ kind, input: 7 });
});

test('defaults nest 16 deep, and no deeper', () => {
  const nested = (depth) => () =>
    expand(`${'$'.concat('{A:-').repeat(depth)}x${'}'.repeat(depth)}`, () => undefined);
  expect(nested(16)()).toBe('x');
  expect(nested(17)).toThrow('nested more than 16 deep');
  expect(nested(100_000)).toThrow('nested more than 16 deep');
});

test('a search is refused if its choices or repeats could take minutes to match', () => {
  for (const glob of [
    '{a,aa}+.',
    '@(a+a+a+a+a+)b',
    '[a]+[a]+[a]+[a]+[a]+b',
    `{${'a,'.repeat(99)}a}`.repeat(4),
  ])
    expect(() => parseMatch(glob)).toThrow('too involved');
  for (const glob of ['a+b+c+d+e+f.txt', 'Report (Q1+Q2).txt', '*.{csv,xml}'])
    expect(parseMatch(glob)).toBe(glob);
});
