// ${NAME} and ${NAME:-default} in the config file.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { expand, expandMasked, lookUpIn, refuseUnexpanded } from '../../../src/config/expand';
import { Fault } from '../../../src/core/errors';
import { anyText, joined, mutated, oneOf } from '../mutate.mjs';

const OPEN = '$'.concat('{');
const SECRET = '§hunter2§';
const ENV = { A: 'a', EMPTY: '', AGAIN: `${OPEN}AGAIN}`, BRACE: '}', DB_PASSWORD: SECRET, PLAIN: SECRET };
const NAMES = [...Object.keys(ENV), 'UNSET', '__proto__', 'constructor'];
const TOKENS = [
  '$',
  OPEN,
  `$${OPEN}`,
  '{',
  '}',
  ':',
  ':-',
  '-',
  ':?',
  '=',
  '+',
  '/',
  `${OPEN}UNSET:-`,
  ...NAMES,
];

const { value } = fc.letrec((tie) => ({
  value: joined(tie('piece'), 3),
  piece: fc.oneof(
    { maxDepth: 4 },
    anyText([...'ab/:-$', '{x}', `$${OPEN}A}`], 4),
    oneOf(...NAMES).map((name) => `${OPEN}${name}}`),
    fc.tuple(oneOf(...NAMES), tie('value')).map(([name, preset]) => `${OPEN}${name}:-${preset}}`),
  ),
}));

export const inputs = mutated(value, {
  tokens: TOKENS,
  pairs: [
    [`${OPEN}UNSET:-`, '}'],
    [`${OPEN}A:-`, '}'],
    ['{', '}'],
  ],
  maxLength: 2 ** 20,
});

export const isRefusal = (error) => error instanceof Fault && !(error.message + error.hint).includes(SECRET);

export function run(text) {
  const escaped = text.split(OPEN).join(`$${OPEN}`);
  assert.ok(expand(escaped, lookUpIn(ENV)) === text, 'Escaped text comes back as it was');
  const expanded = expand(text, lookUpIn(ENV));
  assert.ok(!expandMasked(text, ENV, [SECRET]).includes(SECRET), 'A secret is masked');
  refuseUnexpanded(expanded, 'file');
  return expanded === text ? 'unchanged' : 'expanded';
}
