import fc from 'fast-check';
import { expect, test } from 'vitest';
import { sortEntries } from '../../src/sweep/order';

test.each([
  ['oldest', 1],
  ['newest', -1],
])('order %s goes by time, and then by name', (order, direction) => {
  const time = fc.oneof(
    fc.constantFrom(0, -0, -1.5, 1e12, 1e12 + 0.001),
    fc.double({ min: -1e13, max: 1e13, noNaN: true }),
  );
  const file = fc.record({ name: fc.string(), time, isWork: fc.boolean() });
  const files = fc.uniqueArray(file, { selector: ({ name }) => name, maxLength: 60, size: 'max' });
  const property = fc.property(files, (all) => {
    const indexes = Uint32Array.from(all.keys()).filter((index) => all[index].isWork);
    const names = all.map(({ name }) => name);
    const sorted = sortEntries(indexes, order, names, (index) => all[index].time);
    const expected = all
      .filter(({ isWork }) => isWork)
      .sort((a, b) => direction * (a.time - b.time) || (a.name < b.name ? -1 : 1));
    expect(Array.from(sorted, (index) => all[index])).toEqual(expected);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
