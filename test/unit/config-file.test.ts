// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the config file has variables of this form
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Ajv from 'ajv';
import { afterAll, expect, test } from 'vitest';
import { parse } from 'yaml';
import { readConfigFile } from '../../src/config/file';
import { configSchema } from '../../src/config/schema';
import { KEYS, settingOf } from '../../src/config/settings';
import { starterConfig } from '../../src/config/starter';

const dir = mkdtempSync(join(tmpdir(), 'sweeper-test-'));
afterAll(() => rmSync(dir, { recursive: true }));

const ENV = {
  A: 'a',
  EMPTY: '',
  YAML: 'x: #y ${A}',
  HIDDEN: 's3cret',
  LONG: 's3cret'.repeat(50),
  LIST: '*.a,*.b',
};

function read(yaml) {
  writeFileSync(join(dir, 'sweeper.yaml'), yaml);
  return readConfigFile(join(dir, 'sweeper.yaml'), ENV);
}

function refusal(yaml) {
  try {
    read(yaml);
    return undefined;
  } catch (error) {
    expect(error.kind).toBe('usage');
    return `${error.message}. ${error.hint}`;
  }
}

test.each([
  ['${A}.${A}${EMPTY}', 'a.a'],
  ['${A:-b}${NONE:-c}${EMPTY:-d}', 'acd'],
  ['${NONE:-${A}}${A:-${NONE}}', 'aa'],
  ['${NONE:-{x}.y}', '{x}.y'],
  ['${YAML}', 'x: #y ${A}'],
  ['$${A}', '${A}'],
  ['$A $$ a$ ${} ${1} ${', '$A $$ a$ ${} ${1} ${'],
  ['${NONE:-}', undefined],
])('queue: %s is %j', (written, value) => {
  expect(read(`queue: ${written}`).values.queue).toBe(value);
});

test('variables expand in lists, routes, bindings and tls, and not in comments', () => {
  const layer = read(
    '# ${NONE}\nignore: ${LIST}\ntls:\n  ca: /${A}\nread: $${A}\nfailed: ./$A\nroutes:\n  - match: ["${A}"]\n    bindings:\n      - queue: ${A}\n        key: ${A}.#',
  );
  expect(layer.values).toEqual({
    ignore: ['*.a', '*.b'],
    'tls.ca': '/a',
    read: join(dir, '${A}'),
    failed: join(dir, '$A'),
  });
  expect(layer.routes[0].layer).toMatchObject({
    values: { include: ['a'] },
    bindings: [{ queue: 'a', key: 'a.#' }],
  });
});

test.each([
  ['\nread: ${NONE}/read', /yaml:2: read uses the variable NONE, which is not set/],
  ['ignore:\n  - a\n  - ${constructor}', /yaml:3: ignore uses the variable constructor/],
  ['read: $A/read', /yaml:1: read starts with \$A.*Write \$\{A\}/],
  ['```yaml\nqueue: a\n```', /Remove the ``` lines/],
  ['dir:\u00a0a\nqueue: a', /no-break space/],
  ['broker: ${EMPTY}', /broker is empty/],
  ['queue: ${A:?s3cret}', /cannot be expanded/],
  ['queue: ${A:-s3cret', /cannot be expanded/],
  ['include: [${A}, b]', /has a variable in quotes/],
  ['settle: ${HIDDEN}', /settle is not valid once its variables are expanded.*such as 90s/],
  ['ignore: a,/${HIDDEN}', /not valid once/],
  ['broker: amqp://u:${HIDDEN}/@h', /not a broker URL/],
  ['bindings:\n  - queue: ${LONG}', /within 230 bytes/],
])('%j is refused, and shows no secret', (yaml, error) => {
  expect(refusal(yaml)).toMatch(error);
  expect(refusal(yaml)).not.toContain('s3cret');
});

test.each([
  ['ignore:\n  - a\n  - #recycle\n  - b', 3],
  ['ignore:\n  - #old scans', 2],
  ['ignore: #recycle\nsettle: 1s', 1],
  ['ignore: #recycle, #snapshot # Synology', 1],
  ['ignore: a, #recycle', 1],
  ['ignore: [a, #recycle,\n  b]', 1],
  ['ignore: [a, #recycle]', 1],
  ['include: Invoice #*.pdf', 1],
  ['read: /srv/Scans #2', 1],
  ['queue: #files', 1],
  ['doneMarker: #{name}', 1],
  ['tls:\n  ca: #ca.pem', 2],
  ['routes:\n  - queue: a\n    match: #*', 3],
  ['bindings:\n  - queue: a\n    key: #.csv', 3],
])('%j is refused for its unquoted #', (yaml, line) => {
  expect(refusal(yaml)).toMatch(new RegExp(`yaml:${line}: .*unquoted #.*in quotes`));
});

test.each([
  'ignore:\n  - "#recycle"\n  - a#b #why\n  #- c\n  - # none yet',
  'ignore: #comment\n  - a',
  'ignore: [a, #comment\n  "b, #c,", # d, #e,\n  #f,\n  g]',
  'ignore: # nothing\nqueue: #to be decided\nread: ####',
  'include: a.txt #*.csv\nread: /a #/old\nqueue: a #2',
  'dedupe: #24h\nbroker: #amqp://h\nqueue: ~ #none',
  'bindings:\n  - queue: a\n    key: #\n  - #audit\n    queue: b\n    key: a.#',
])('%j has only real comments', (yaml) => {
  expect(refusal(yaml)).toBeUndefined();
});

const validate = new Ajv({ allowUnionTypes: true }).compile(JSON.parse(JSON.stringify(configSchema())));
const fitsSchema = (yaml) => validate(parse(yaml, { merge: true }));

const SAMPLES = [
  ...[
    '',
    '""',
    '0',
    '1',
    '7',
    '"7"',
    '1.5',
    '-1',
    '70000',
    'true',
    'No',
    'off',
    'Never',
    'word',
    '[a, b]',
    '{a: b}',
  ],
  ...[
    '0s',
    '90s',
    '1h 30m',
    '5S',
    '16MiB',
    '5 mb',
    '1,5MB',
    'Quorum',
    'natural',
    'json',
    'warn',
    'content',
    'UTC',
  ],
  ...['stdout', 'amqps://u:p@h/v', '["amqp://a", "amqp://b"]', '/abs', '"*.csv"', '"[::1]:80"', 'h:80'],
  ...['"{name}.done"', '"{yyyy}/{mm}"', '"a.{ext}"', '"{nope}"'],
];

test.each(KEYS)('the schema and the loader agree on %s', (key) => {
  const { kind, default: preset = '' } = settingOf(key);
  // The schema has the form of a template, a time zone or an encoding, but not all their rules.
  const isExact = !['template', 'zone', 'encoding'].includes(kind.label);
  const differing = [...SAMPLES, JSON.stringify(preset), `"\${NONE:-${preset}}"`].filter((sample) => {
    const yaml = `${key}: ${sample}`;
    if (!refusal(yaml)) return !fitsSchema(yaml);
    return isExact && fitsSchema(yaml) && !(kind.label === 'path' && sample.startsWith('amqp'));
  });
  expect(differing).toEqual([]);
});

test.each([
  ['', true],
  [starterConfig('x').replace(/^# (?=[\w.]+: \S)/gm, ''), true],
  [
    'tls: {ca: a}\nbindings: [{queue: a, key: "#"}]\nroutes:\n  - &a {match: [a], queue: b}\n  - {<<: *a, payload: content}',
    true,
  ],
  ['setle: 2s', false],
  ['tls: {cer: a}', false],
  ['tls: true', false],
  ['routes: []', false],
  ['routes: [{match: a, settle: 1s}]', false],
  ['bindings: [{key: a}]', false],
])('the schema and the loader agree on file %#', (yaml, isValid) => {
  expect([fitsSchema(yaml), !refusal(yaml)]).toEqual([isValid, isValid]);
});

test('<< takes the keys of a list of anchors, of which the first wins', () => {
  const { routes } = read(
    'routes:\n  - &a {match: a, queue: first}\n  - &b {match: b, queue: second, ttl: 1s}\n  - {<<: [*a, *b], match: c}',
  );
  expect(routes[2].layer.values).toEqual({ include: ['c'], queue: 'first', ttl: 1000 });
});

test('a << with nothing to merge is refused', () => {
  expect(refusal('queue: a\n<<: base')).toMatch(/yaml:2: << takes/);
});
