// namePattern, with names that are made to fit it and then damaged.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { namePattern } from '../../../src/config/message-kinds';
import { Fault } from '../../../src/core/errors';
import { compileNamePattern } from '../../../src/core/name-pattern';
import { placeholdersOf } from '../../../src/core/template';
import { anyText, damage, joined, listOf, oneOf } from '../mutate.mjs';

const LETTERS = [...'aaabA_-.(é📦'];
const TOKENS = [...LETTERS, ...'*?{}/', '{{', '}}', '{x}', '{constructor}', '*a', 'İ', '\u0308'];

/** A piece of a pattern, and a piece of a name that fits it. `{}` gets a name of its own later. */
const piece = fc.oneof(
  oneOf(...LETTERS).map((letter) => [letter, letter.toUpperCase().normalize('NFD')]),
  oneOf(['{{', '{'], ['}}', '}'], ['/', '/'], ['_', '_']),
  fc.tuple(oneOf('?'), oneOf(...LETTERS)),
  fc.tuple(oneOf('*'), joined(oneOf(...LETTERS), 6)),
  fc.tuple(oneOf('{}'), joined(oneOf(...LETTERS), 6, 1)),
);

export const inputs = fc
  .tuple(
    listOf(piece, 14),
    damage({ tokens: TOKENS, pairs: [['{', '}']], maxLength: 300 }),
    damage({ tokens: TOKENS, maxLength: 4096 }),
    anyText(TOKENS, 20),
  )
  .map(([pieces, damagePattern, damageName, other]) => {
    const pattern = pieces.map(([text], at) => (text === '{}' ? `{p${at}}` : text)).join('');
    const name = pieces.map(([, text]) => text).join('');
    return { pattern, name, damaged: damagePattern(pattern), others: [damageName(name), other] };
  });

export const isRefusal = (error) => error instanceof Fault;

export function run({ pattern, name, damaged, others }) {
  assert.ok(compileNamePattern(pattern)(name), 'A name that was made from the pattern fits it');
  const parse = compileNamePattern(namePattern.parse(damaged));
  const fitting = [name, ...others].filter((each) => {
    const fields = parse(each);
    if (!fields) return false;
    assert.deepEqual(Object.keys(fields), placeholdersOf(damaged));
    for (const part of Object.values(fields))
      assert.ok(part && !part.includes('/') && each.normalize('NFC').includes(part), 'A part is of the name');
    return true;
  });
  return fitting.length ? 'fitted' : 'not fitted';
}
