// Building blocks for targets: text from a grammar's own tokens, and damage to well-formed text.
import fc from 'fast-check';

export const oneOf = (...values) => fc.constantFrom(...values);
export const weighted = (...pairs) =>
  fc.oneof(...pairs.map(([weight, arbitrary]) => ({ weight, arbitrary })));
export const listOf = (item, maxLength, minLength = 0) =>
  fc.array(item, { minLength, maxLength, size: 'max' });
export const joined = (item, maxLength, minLength) =>
  listOf(item, maxLength, minLength).map((all) => all.join(''));
export const sometimes = (arbitrary) => weighted([3, fc.constant(undefined)], [1, arbitrary]);

/** Characters that change length when they are folded, normalized or encoded, and some that end lines. */
export const AWKWARD = [...'\0\t\n\r\x1a\x7f \u00a0éÜßİ\u0308\u2028\ufeff\ufffd中📦"\\', '\ud800', '\udc00'];
export const anyText = (tokens, maxLength) => joined(oneOf(...tokens, ...AWKWARD), maxLength);

/** Each gets the text in three parts, a token, and how often to repeat something. */
const EDITS = {
  remove: (before, _, after) => before + after,
  insert: (before, span, after, token) => before + token + span + after,
  replace: (before, _, after, token) => before + token + after,
  move: (before, span, after) => before + after + span,
  double: (before, span, after) => before + span + span + after,
  cut: (before) => before,
  // These three find recursion, quadratic loops and backtracking.
  repeatSpan: (before, span, after, _, times) => before + span.repeat(times(span)) + after,
  repeatToken: (before, span, after, token, times) => before + token.repeat(times(token)) + span + after,
  nest(before, span, after, _, times, [open, close]) {
    const depth = times(open + close);
    return before + open.repeat(depth) + span + close.repeat(depth) + after;
  },
};

/**
 * A function that makes a few edits to a text, or none. `tokens` are the grammar's, `pairs` what nests in it,
 * and `maxLength` the most that the product lets reach the parser.
 */
export function damage({ tokens, pairs = [['', '']], maxLength }) {
  const edit = fc.record({
    kind: oneOf(...Object.keys(EDITS)),
    at: fc.nat(2 ** 20),
    length: fc.integer({ min: 1, max: 12 }),
    token: weighted([6, oneOf(...tokens)], [1, fc.nat(255).map((code) => String.fromCharCode(code))]),
    pair: oneOf(...pairs),
    size: weighted(
      [40, fc.nat(64)],
      [8, fc.nat(2048)],
      [1, fc.nat(maxLength).map((less) => maxLength - less)],
    ),
  });
  const apply = (text, { kind, at, length, token, pair, size }) => {
    const start = at % (text.length + 1);
    const times = (unit) => Math.floor(Math.min(size, maxLength - text.length) / (unit.length || 1));
    const parts = [text.slice(0, start), text.slice(start, start + length), text.slice(start + length)];
    return EDITS[kind](...parts, token, times, pair).slice(0, maxLength);
  };
  const edits = weighted([2, fc.constant([])], [3, listOf(edit, 1, 1)], [2, listOf(edit, 6, 2)]);
  return edits.map((list) => (text) => list.reduce(apply, text.slice(0, maxLength)));
}

export const mutated = (texts, grammar) => fc.tuple(texts, damage(grammar)).map(([text, edit]) => edit(text));
