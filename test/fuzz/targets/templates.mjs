// routingKey, headers and body: checked as the config checks them, then filled in for a file or a record.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import * as kinds from '../../../src/config/message-kinds';
import { checkTemplates } from '../../../src/config/placeholders';
import { Fault } from '../../../src/core/errors';
import { FILE_PLACEHOLDERS, RECORD_PLACEHOLDERS, Shaper } from '../../../src/core/shape';
import { parseTemplate, Unfit } from '../../../src/core/template';
import { anyText, joined, listOf, mutated, oneOf, sometimes, weighted } from '../mutate.mjs';

const KEYS = ['a', 'b', 'a.b', '0', '', '{id}', '"', '__proto__'];
const PATHS = ['record.a', 'record.a.b', 'record.a.0', 'record.__proto__', 'part', 'fields.part'];
const PLACEHOLDERS = [...FILE_PLACEHOLDERS, ...RECORD_PLACEHOLDERS, ...PATHS].map((name) => `{${name}}`);
const TOKENS = [...'{}[]":,.*# \\', '{{', '}}', '\\"', '\\u007b', '{record}', '{id}', '.a', '1e999'];
const PAIRS = [
  ['[', ']'],
  ['{"a":', '}'],
  ['{{', '}}'],
];

const template = joined(weighted([3, oneOf(...PLACEHOLDERS)], [2, oneOf(...'a.* "\\é', '{{', '}}')]), 3);
const values = anyText([...'ab/.*#{}[]:,', '{id}', '","x":"'], 8);
const literals = oneOf('null', 'true', '1.10', '-0', '1e999', '12345678901234567890');
const spaces = oneOf('', '', ' ', '\t');

const objectOf = (value, keys = KEYS) =>
  listOf(fc.tuple(oneOf(...keys), spaces, value), 4).map(
    (members) => `{${members.map(([key, space, json]) => `${JSON.stringify(key)}${space}:${space}${json}`)}}`,
  );
const quoted = (strings) => strings.map((text) => JSON.stringify(text));
const jsonOf = (strings) =>
  fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      quoted(strings),
      literals,
      listOf(tie('value'), 3).map((items) => `[ ${items} ]`),
      objectOf(tie('value')),
    ),
  })).value;
const damaged = (texts, maxLength) =>
  weighted([2, texts], [1, mutated(texts, { tokens: TOKENS, pairs: PAIRS, maxLength })]);

export const inputs = fc.record({
  routingKey: damaged(template, 300),
  headers: sometimes(damaged(objectOf(weighted([3, quoted(template)], [1, literals])), 2 ** 20)),
  body: fc.option(damaged(jsonOf(damaged(template, 2 ** 18)), 2 ** 20), { nil: undefined }),
  name: values,
  record: fc.option(fc.oneof(objectOf(jsonOf(values)), jsonOf(values)), { nil: undefined }),
});

export const isRefusal = (error) => error instanceof Fault;

/** The body has the template's arrays and keys, whatever was put into its strings. */
function assertSameShape(written, sent) {
  const pairs = [[JSON.parse(written), JSON.parse(sent)]];
  for (const [expected, actual] of pairs) {
    if (typeof expected === 'string') continue;
    if (typeof expected !== 'object' || !expected) assert.equal(actual, expected);
    else {
      assert.deepEqual(Object.keys(actual), Object.keys(expected));
      for (const key of Object.keys(expected)) pairs.push([expected[key], actual[key]]);
    }
  }
}

export function run({ routingKey, headers, body, name, record }) {
  const route = {
    queue: 'q',
    exchange: 'x',
    namePattern: '{part}',
    split: record && { split: 'json' },
    routingKey: kinds.routingKey.parse(routingKey),
    headers: headers && kinds.table.parse(headers),
    body: body && kinds.json.parse(body),
  };
  if (headers === '' || body === '') return 'refused';
  checkTemplates(route, { routingKey: { source: 'flag' } });

  const shaper = new Shaper(route);
  shaper.keyOfName(name);
  if (shaper.whyUnfit(name)) return 'unfit';
  const message = {
    id: '019b8d7c-52c0-7a4e-9d1f-6a0c3e5b7f21',
    fileName: name,
    originalName: name,
    path: `/read/${name}`,
    size: 5,
    fields: shaper.parseName(name),
  };
  let envelope;
  try {
    envelope = record
      ? shaper.records(message)({ index: 1, count: 1, line: 1 }, record)
      : shaper.file(message);
  } catch (error) {
    if (error instanceof Unfit) return 'unfit';
    throw error;
  }

  assertSameShape(body ?? '""', envelope.body);
  const names = [...Object.keys(JSON.parse(headers ?? '{}')), ...(body ? ['sweeper'] : [])];
  assert.deepEqual(Object.keys(envelope.headers ?? {}).sort(), names.sort());
  const marks = (text) => text.replace(routingKey.includes('{dir}') ? /[^*#]/g : /[^.*#]/g, '');
  const ownText = parseTemplate(routingKey).map((part) => part.text ?? '');
  assert.equal(marks(envelope.key), marks(ownText.join('')));
  return 'filled in';
}
