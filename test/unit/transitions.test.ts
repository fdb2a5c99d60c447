import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createClaim, isOpen } from '../../src/core/claim';
import { ALLOWED, advance } from '../../src/core/transitions';

const stat = { size: 1, mtimeMs: 2, ctimeMs: 3, ino: 4 };
const held = { folder: 'held', name: 'id', size: 1, mtimeMs: 2 };
const EVENTS = {
  planned: { is: 'planned' },
  unseen: { is: 'planned', unseen: true },
  planSkipped: { is: 'planSkipped' },
  planNeeded: { is: 'planNeeded' },
  moved: { is: 'moved' },
  copied: { is: 'moved', stat, held },
  unmoved: { is: 'unmoved', why: 'changed' },
  vanished: { is: 'unmoved', why: 'vanished' },
  blocked: { is: 'blocked', reason: 'is stuck' },
  misnamed: { is: 'misnamed' },
  missing: { is: 'missing' },
  changed: { is: 'changed', stat, at: 5 },
  hashed: { is: 'hashed', sha256: 'abc' },
  rejected: { is: 'rejected', to: 'failed', reason: 'is bad' },
  duplicate: { is: 'duplicate', of: 'other' },
  confirmed: { is: 'confirmed' },
  lost: { is: 'lost' },
  deferred: { is: 'deferred', reason: 'was refused', refusedBy: 'queue' },
  resumed: { is: 'resumed' },
};

const select = (fields = {}) =>
  createClaim({
    ...{ id: 'id', runId: 1, state: 'selected', originalName: 'a?.txt', stat },
    ...{ from: 'unread', source: 'a?.txt', to: 'read', target: '2026/a?.txt' },
    ...fields,
  });

test.each([
  ['planned moved hashed confirmed', {}, { state: 'published', sha256: 'abc' }],
  ['planned moved', { to: 'unknown' }, { state: 'unknown' }],
  ['planSkipped', {}, { state: 'claimed', unplanned: true, target: '2026/a?.txt' }],
  ['planSkipped moved hashed', {}, { state: 'pending' }],
  ['planSkipped planNeeded planned', {}, { state: 'claimed', unplanned: false }],
  ['unmoved', {}, { state: 'released' }],
  ['planned vanished', {}, { state: 'released' }],
  ['planned missing', {}, { state: 'gone' }],
  ['planned blocked', {}, { state: 'failed', to: 'unread', target: 'a?.txt', reason: 'is stuck' }],
  ['planned misnamed', {}, { state: 'selected', target: '2026/a%3F.txt' }],
  ['planned misnamed planned misnamed', {}, { state: 'failed', to: 'unread' }],
  ['planned rejected', {}, { state: 'selected', from: 'unread', to: 'failed', target: 'a?.txt' }],
  ['planned rejected planned rejected', {}, { state: 'failed', to: 'unread' }],
  ['planned rejected', { keep: true }, { state: 'failed', to: 'unread' }],
  ['unseen moved', {}, { state: 'moved', unseen: true }],
  ['unseen copied', {}, { state: 'moved', unseen: false, held }],
  ['planned moved changed', {}, { state: 'unsettled', changedAt: 5 }],
  ['planned moved changed resumed missing', {}, { state: 'gone' }],
  ['planned moved hashed duplicate', {}, { state: 'duplicate' }],
  ['planned moved hashed lost', {}, { state: 'moved', id: 'id' }],
  ['planned moved hashed deferred resumed', {}, { state: 'moved', reason: undefined, refusedBy: undefined }],
  [
    'planned moved hashed rejected',
    { keep: true },
    { state: 'selected', from: 'read', source: '2026/a?.txt', keep: false },
  ],
  ['planned moved rejected planned moved', {}, { state: 'failed', to: 'failed', reason: 'is bad' }],
  [
    'planned moved rejected blocked',
    {},
    { state: 'deferred', to: 'read', target: '2026/a?.txt', reason: 'is bad, and is stuck' },
  ],
  ['planned moved rejected vanished', {}, { state: 'gone', to: 'read' }],
])('%s, from %j', (events, fields, expected) => {
  expect(
    events.split(' ').reduce((claim, name) => advance(claim, EVENTS[name]), select(fields)),
  ).toMatchObject(expected);
});

test('an event that cannot happen is a bug', () => {
  expect(() => advance(select(), EVENTS.confirmed)).toThrow('A selected claim cannot be confirmed');
});

test('whatever happens, a file that has left unread is accounted for, and only a hashed one is published', () => {
  const start = fc.record({ to: fc.constantFrom('read', 'unknown', 'failed'), keep: fc.boolean() });
  const walk = (fields, choices) => {
    let claim = Object.freeze(select(fields));
    let place = 'unread/a?.txt';
    for (const choice of choices) {
      const possible = Object.values(EVENTS).filter(({ is }) => ALLOWED[is].includes(claim.state));
      expect(possible.length > 0).toBe(isOpen(claim));
      if (!possible.length) return;
      const event = possible[choice % possible.length];
      const before = claim;
      claim = Object.freeze(advance(before, event));
      if (event.is === 'moved') place = `${before.to}/${before.target}`;

      expect(claim.id).toBe('id');
      const isMoving = ['selected', 'claimed', 'released'].includes(claim.state);
      if (claim.state !== 'gone')
        expect(isMoving ? `${claim.from}/${claim.source}` : `${claim.to}/${claim.target}`).toBe(place);
      if (place.startsWith('read/') && !isOpen(claim))
        expect(['published', 'duplicate', 'gone']).toContain(claim.state);
      if (claim.state === 'claimed') expect(claim.unplanned).toBe(event.is === 'planSkipped');
      if (claim.state === 'pending') expect(event.is).toBe('hashed');
      if (claim.state === 'published') expect(before.state).toBe('pending');
    }
  };
  fc.assert(fc.property(start, fc.array(fc.nat(), { maxLength: 30, size: 'max' }), walk), {
    seed: 1,
    numRuns: 2000,
  });
});
