import fc from 'fast-check';
import { validate } from 'uuid';
import { expect, test } from 'vitest';
import { newId } from '../../src/core/ids';
import { memberAt, membersOf } from '../../src/core/json-members';
import { compileNamePattern } from '../../src/core/name-pattern';
import { fileIdStartOf, recordId } from '../../src/core/record-id';
import { Shaper } from '../../src/core/shape';

const check = (...args) => fc.assert(fc.property(...args), { seed: 1, numRuns: 500 });
const text = fc.string({ unit: fc.constantFrom(...'ab._*#"\\{}:,[] \n\0é📦'), maxLength: 20 });

test.each([
  ['{partner}_{date}_*.csv', 'in/Acme_2026_a_b.CSV', { partner: 'Acme', date: '2026' }],
  ['{partner}_{date}_*.csv', 'acme_2026.csv', undefined],
  ['{a}_*', '_x', undefined],
  ['*_{last}.csv', 'a_b_c.csv', { last: 'b_c' }],
  ['{partner}/??{rest}', 'acme/📦📦x', { partner: 'acme', rest: 'x' }],
  ['{partner}/*', 'a/b/c', undefined],
  ['Ü{{{n}}}(1)', 'u\u0308{7}(1)', { n: '7' }],
  ['{constructor}', 'x', { constructor: 'x' }],
])('%s takes %s apart as %j', (pattern, name, fields) => {
  expect(compileNamePattern(pattern)(name)).toEqual(fields);
});

test('a name pattern agrees with the lazy regular expression, and ends where that would not', () => {
  const letters = (units) => fc.array(fc.constantFrom(...units), { maxLength: 7 });
  check(letters(['a', '_', '*', '?', '{}']), letters(['a', 'b', '_']), (tokens, chars) => {
    const pattern = tokens.map((token, at) => (token === '{}' ? `{p${at}}` : token)).join('');
    const source = tokens.map(
      (token, at) => ({ '*': '.*?', '?': '.', '{}': `(?<p${at}>.+?)` })[token] ?? token,
    );
    const match = new RegExp(`^${source.join('')}$`).exec(chars.join(''));
    expect(compileNamePattern(pattern)(chars.join(''))).toEqual(match ? { ...match.groups } : undefined);
  });
  expect(compileNamePattern(`${'*a'.repeat(100)}b`)('a'.repeat(255))).toBeUndefined();
});

test('the members of any JSON are found as written', () => {
  const values = fc.oneof(
    fc.dictionary(text, fc.jsonValue({ maxDepth: 2 })),
    fc.array(fc.jsonValue({ maxDepth: 2 })),
  );
  check(values, fc.constantFrom(0, 1), (value, indent) => {
    const json = JSON.stringify(value, null, indent);
    const found = Array.from(membersOf(json), ([name, member]) => [name, JSON.parse(member)]);
    expect(found).toEqual(Object.entries(JSON.parse(json)));
  });
  const members = membersOf('{"a.b": 1, "a": {"b": 2, "c": [0, 1.10]}}');
  expect(['a.b', 'a.c.1', 'a.d', 'toString'].map((path) => memberAt(members, path))).toEqual([
    '1',
    '1.10',
    undefined,
    undefined,
  ]);
});

test('no name or cell adds a field, a header or a word', () => {
  const shaper = new Shaper({
    ...{ queue: 'q', exchange: 'x', routingKey: 'k.{stem}.{record.c}' },
    headers: '{"h": "{record.c}"}',
    body: '{"name": "<{originalName}>", "cell": ["{record.c}", "{record.c}!"]}',
  });
  check(text, text, (name, cell) => {
    const shape = shaper.records({ id: newId(), fileName: name, originalName: name });
    const { key, headers, body } = shape({ index: 1, count: 1, line: 1 }, JSON.stringify({ c: cell }));
    expect(JSON.parse(body)).toEqual({ name: `<${name}>`, cell: [cell, `${cell}!`] });
    expect(headers).toEqual({ h: cell, sweeper: expect.any(String) });
    expect(key).toMatch(/^k\.[^.*#]*\.[^.*#]*$/);
  });
});

test("a record's id is a UUID of its own that leads back to its file", () => {
  const fileId = '019b8d7c-52c0-7a4e-9d1f-fffffffffffe';
  expect([1, 2].map((index) => recordId(fileId, index))).toEqual([
    '019b8d7c-52c0-8a4e-9d1f-ffffffffffff',
    '019b8d7c-52c0-8a4e-9d1f-000000000000',
  ]);
  const id = recordId(fileId, 123_456);
  expect([validate(id), fileId.startsWith(fileIdStartOf(id)), fileIdStartOf(fileId)]).toEqual([
    true,
    true,
    undefined,
  ]);
});

test('a whole number that AMQP would round is a header as text', () => {
  const shaper = new Shaper({ queue: 'q', routingKey: 'q', headers: '{"n": "{record}"}' });
  const shape = shaper.records({ id: newId(), fileName: 'a', originalName: 'a' });
  const numbers = ['9007199254740991', '0.5', '1234567890123456800', '-1234567890123456800'];
  expect(numbers.map((json) => shape({ index: 1, count: 1, line: 1 }, json).headers.n)).toEqual([
    9007199254740991,
    0.5,
    '1234567890123456800',
    '-1234567890123456800',
  ]);
});
