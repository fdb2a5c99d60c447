import fc from 'fast-check';
import { expect, test } from 'vitest';
import { membersOf } from '../../src/core/json-members';

const recordText = (json: string) => membersOf(json).get('record');

test.each([
  ['{"id":"a","record":1.10}', '1.10'],
  ['{ "record" : [1e400, {"record": 2}] , "id": "a" }', '[1e400, {"record": 2}]'],
  ['{"fields":{"record":"no"},"name":"\\\\\\",\\"record\\":0","record":"}\\\\"}', '"}\\\\"'],
  ['{"name":"record","rec\\u006frd":null}', 'null'],
  ['{"record":1,"record":2}', '2'],
])('the record of %s', (json, text) => {
  expect(recordText(json)).toBe(text);
});

test('any record is found between any other fields', () => {
  fc.assert(
    fc.property(fc.json(), fc.json(), fc.json(), (before, record, after) => {
      expect(recordText(`{"a":${before},"record":${record},"z":${after}}`)).toBe(record);
    }),
    { seed: 1, numRuns: 1000 },
  );
});
