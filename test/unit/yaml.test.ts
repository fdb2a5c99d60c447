import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseDocument } from 'yaml';
import { parseYaml } from '../../src/config/yaml';

const plain = (node) => {
  if (node.is === 'text') return node.text;
  if (node.is === 'list') return node.items.map(plain);
  return Object.fromEntries(node.entries.map(({ key, value }) => [key, plain(value)]));
};

const LINES = ['#', '# note', '#a: b', '# blank ', '#\\', '', '  # inside', '  text', '  - item'];
const AROUND = [
  ['a:', 'z: 1'],
  ['a: |+', 'z: 1'],
  ['a: >', 'z: 1'],
  ['a: [b,', '  c]'],
  ['a: "b', '  c"'],
  ['{a: "b', 'c"}'],
  ["{a: 'b", "c'}"],
];

test('lines that start with # mean what they do to the YAML library', () => {
  const sources = fc
    .tuple(
      fc.constantFrom(...AROUND),
      fc.array(fc.constantFrom(...LINES), { maxLength: 6 }),
      fc.constantFrom('\n', '\r\n'),
    )
    .map(([[first, last], lines, end]) => [first, ...lines, last].join(end));
  fc.assert(
    fc.property(sources, (source) => {
      const document = parseDocument(source, { schema: 'failsafe' });
      const [error] = document.errors;
      if (error) expect(() => parseYaml(source, 'f')).toThrow(`f:${error.linePos[0].line}: `);
      else expect(plain(parseYaml(source, 'f'))).toEqual(document.toJS());
    }),
    { seed: 1, numRuns: 3000 },
  );
});

test('a setting below many comments knows its line', () => {
  const { entries } = parseYaml(`${'# note\n'.repeat(5)}a: 1\n#\n#\nb: 2`, 'f');
  expect(entries.map(({ where }) => where)).toEqual(['f:6', 'f:9']);
});
