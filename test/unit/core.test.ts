import fc from 'fast-check';
import { validate, version } from 'uuid';
import { expect, test } from 'vitest';
import { newId } from '../../src/core/ids';
import { describeCounts } from '../../src/core/run';
import { iso } from '../../src/core/text';
import { pack, unpack } from '../../src/spool/columns';

test('ids are version 7 UUIDs in rising order, however many are made in a millisecond', () => {
  const ids = Array.from({ length: 50_000 }, newId);
  expect(ids.filter((id, at) => !validate(id) || version(id) !== 7 || id <= (ids[at - 1] ?? ''))).toEqual([]);
});

test('times are written as Date writes them', () => {
  const times = fc.array(
    fc.oneof(fc.integer({ min: -3000, max: 3000 }), fc.integer({ min: -6e13, max: 2e14 })),
  );
  const check = (list) => {
    expect(list.map(iso)).toEqual(list.map((ms) => new Date(ms).toISOString()));
  };
  fc.assert(fc.property(times, check), { seed: 1 });
});

test('any list of requests or events crosses threads whole', () => {
  const text = fc.oneof(fc.string(), fc.constantFrom('', '\0', 'caf\udce9'));
  const stat = fc.record({ size: fc.nat(), mtimeMs: fc.double({ noNaN: true }).map((n) => n + 0) });
  const item = fc.record(
    { is: fc.constant('x'), name: text, stat, keep: fc.boolean() },
    { requiredKeys: ['is'] },
  );
  const lists = fc.oneof(fc.array(item), fc.array(fc.option(item)), fc.array(text));
  const check = (list) => {
    expect(unpack(structuredClone(pack(list)))).toEqual(list);
  };
  fc.assert(fc.property(lists, check), { seed: 1, numRuns: 500 });
});

test('the counts of a run are singular or plural as they should be', () => {
  expect(describeCounts({ published: 1, records: 1, duplicates: 1 })).toBe(
    '1 published, 1 record, 1 duplicate',
  );
  expect(describeCounts({ records: 1200, duplicates: 2 })).toBe('1,200 records, 2 duplicates');
});
