import { afterEach, expect, test, vi } from 'vitest';
import { Crontab } from '../../src/daemon/crontab';
import { startSchedule } from '../../src/daemon/schedule';

afterEach(() => vi.useRealTimers());

function dueTimes(expression, zone, from, count) {
  const crontab = new Crontab(expression, zone);
  let time = Date.parse(from);
  return Array.from({ length: count }, () => {
    time = crontab.next(time);
    return new Date(time).toISOString().slice(5, 16);
  });
}

test.each([
  [
    'every six hours, in its zone',
    '0 */6 * * *',
    'Asia/Kolkata',
    '2026-01-01T00:00Z',
    ['01-01T00:30', '01-01T06:30'],
  ],
  [
    'day or weekday',
    '0 0 13 * fri',
    'UTC',
    '2026-01-01T00:00Z',
    ['01-02T00:00', '01-09T00:00', '01-13T00:00', '01-16T00:00'],
  ],
  [
    'day and weekday, when one starts with *',
    '0 0 */2 * 5',
    'UTC',
    '2026-01-01T00:00Z',
    ['01-09T00:00', '01-23T00:00'],
  ],
  [
    'a weekday beside a day that never comes',
    '0 0 30 2 1',
    'UTC',
    '2026-01-01T00:00Z',
    ['02-02T00:00', '02-09T00:00'],
  ],
  [
    'Sunday as 7, between tabs',
    '0\t0\t*\t*\t6-7',
    'UTC',
    '2026-01-01T00:00Z',
    ['01-03T00:00', '01-04T00:00', '01-10T00:00'],
  ],
  ['leading zeros', '05 09 * * *', 'UTC', '2026-01-01T00:00Z', ['01-01T09:05']],
  ['a nickname', '@weekly', 'UTC', '2026-01-01T00:00Z', ['01-04T00:00']],
  ['a leap day', '0 0 29 feb *', 'UTC', '2026-01-01T00:00Z', ['02-29T00:00']],
  [
    'a skipped time runs after the jump',
    '30 2 * * *',
    'Europe/Berlin',
    '2026-03-28T00:00Z',
    ['03-28T01:30', '03-29T01:00', '03-30T00:30'],
  ],
  ['a skipped midnight too', '0 0 6 9 *', 'America/Santiago', '2026-01-01T00:00Z', ['09-06T04:00']],
  [
    'a repeated time runs once',
    '30 2 * * *',
    'Europe/Berlin',
    '2026-10-25T00:00Z',
    ['10-25T00:30', '10-26T01:30'],
  ],
  [
    'an interval goes on through the repeated hour',
    '*/30 * * * *',
    'Europe/Berlin',
    '2026-10-25T00:00Z',
    ['10-25T00:30', '10-25T01:00', '10-25T01:30', '10-25T02:00'],
  ],
  [
    'and through the skipped one',
    '*/30 * * * *',
    'Europe/Berlin',
    '2026-03-29T00:00Z',
    ['03-29T00:30', '03-29T01:00', '03-29T01:30'],
  ],
])('%s', (_name, expression, zone, from, expected) => {
  expect(dueTimes(expression, zone, from, expected.length)).toEqual(expected);
});

test.each([
  ['@reboot', /not a time/],
  ['0 * * * * /usr/bin/sweeper run', /without the user or command/],
  ['0 * * * * root', /without the user or command/],
  ['0 * * *', /4 of the five/],
  ['0 22-2 * * *', /backwards/],
  ['0 0 * * fri-mon', /backwards/],
  ['0 0 L * *', /not crontab syntax/],
  ['61 * * * *', /61/],
  ['*/0 * * * *', /invalid/],
  ['0 0 30 2 *', /impossible/],
  ['@often', /cannot be/],
])('%s is refused with the reason', (expression, reason) => {
  expect(() => new Crontab(expression)).toThrow(reason);
});

test('the schedule fires across a clock change, makes up once for a suspend, and follows a clock set back', async () => {
  vi.useFakeTimers({ now: Date.parse('2026-03-29T00:50Z') });
  const fired = [];
  const log = { info: vi.fn(), debug() {} };
  const stop = startSchedule(
    new Crontab('30 2 * * *', 'Europe/Berlin'),
    () => fired.push(new Date().toISOString()),
    log,
  );
  await vi.advanceTimersByTimeAsync(3_600_000);
  expect(fired).toEqual(['2026-03-29T01:00:00.000Z']);
  expect(log.info.mock.calls.map(([fields]) => fields.nextRun)).toEqual([
    '2026-03-29T01:00:00.000Z',
    '2026-03-30T00:30:00.000Z',
  ]);

  vi.setSystemTime(Date.parse('2026-03-30T00:45Z'));
  await vi.advanceTimersByTimeAsync(600_000);
  expect(fired).toHaveLength(2);

  vi.setSystemTime(Date.parse('2026-03-20T01:20Z'));
  await vi.advanceTimersByTimeAsync(1_200_000);
  stop();
  expect(fired.slice(2)).toEqual(['2026-03-20T01:30:00.000Z']);
});
