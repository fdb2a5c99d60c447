// Reads a schedule the way crontab does. node-cron parses the fields, but differs on three points,
// which are decided here: day of month and weekday combine with OR; a fixed time that daylight saving
// skips runs right after the jump, and one that it repeats runs once; `*/5` keeps to real time.
import { type ParsedFields, parse, validateDetailed } from 'node-cron';
import { Fault } from '../core/errors';

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;

/** The longest gap between two 29ths of February. */
const HORIZON = 9 * 366 * DAY;

const NAMES = ['sun mon tue wed thu fri sat', '- jan feb mar apr may jun jul aug sep oct nov dec'].map(
  (each) => each.split(' '),
);
const VALUE = `(?:\\d+|${NAMES.flat()
  .filter((name) => name !== '-')
  .join('|')})`;
const ITEM = new RegExp(`^(?:\\*|${VALUE}|(?:\\*|${VALUE}-${VALUE})/\\d+|${VALUE}-${VALUE})$`, 'i');

const ordinal = (value: string) =>
  /^\d/.test(value) ? Number(value) : Math.max(...NAMES.map((names) => names.indexOf(value.toLowerCase())));

function objectionTo(fields: string[]): string | undefined {
  if (fields[0] === '@reboot') return '@reboot is not a time; run `sweeper run --once` at boot instead';
  const times = fields[0]?.startsWith('@') ? 1 : 5;
  const isField = (field: string) => field.split(',').every((item) => ITEM.test(item));
  if (fields.length > times && !(fields.length === 6 && times === 5 && isField(fields[5] as string))) {
    return `"${fields.slice(times).join(' ')}" is not part of a time; give the time fields only, without the user or command`;
  }
  if (times === 1) return undefined;
  if (fields.length < 5) return `it has ${fields.length} of the five fields`;
  const strange = fields.find((field) => !isField(field));
  if (strange) return `"${strange}" is not crontab syntax`;
  const backwards = fields
    .flatMap((field) => field.split(','))
    .find((item) => {
      const [from, to] = item.split('/')[0]?.split('-') ?? [];
      return from && to && ordinal(from) > ordinal(to);
    });
  return (
    backwards &&
    `the range ${backwards} runs backwards, which crontab does not wrap; split it in two (Sunday is also 7)`
  );
}

export class Crontab {
  private readonly fields: ParsedFields;
  private readonly eitherDay: boolean;
  private readonly fixedTime: boolean;
  private readonly clock: Intl.DateTimeFormat;

  constructor(expression: string, timezone?: string) {
    const words = expression.trim().split(/\s+/);
    const refuse = (reason: string) =>
      new Fault(
        'usage',
        `cannot be "${expression}": ${reason}`,
        "Write minute, hour, day, month and weekday as in a crontab, in quotes: '0 */6 * * *'.",
      );
    const objection = objectionTo(words);
    if (objection) throw refuse(objection);

    const [minute = '0', hour = '0', day = '*', , weekday = '*'] = words.length > 1 ? words.slice(-5) : [];
    this.eitherDay = !day.startsWith('*') && !weekday.startsWith('*');
    this.fixedTime = !minute.startsWith('*') && !hour.startsWith('*') && words[0] !== '@hourly';
    // node-cron refuses 30 February, though with a weekday beside it the line is a sound one.
    const anyMonth = this.eitherDay ? words.with(-2, '*') : words;
    const anyDay = this.eitherDay ? words.with(-3, '*') : words;
    const errors = [anyMonth, anyDay].flatMap((each) => validateDetailed(each.join(' ')).errors);
    if (errors[0]) throw refuse(errors[0].message.replace('a invalid', 'an invalid'));
    this.fields = { ...parse(anyMonth.join(' ')), month: parse(anyDay.join(' ')).month };

    const numeric = {
      year: 'numeric',
      month: 'numeric',
      day: 'numeric',
      hour: 'numeric',
      minute: 'numeric',
    } as const;
    this.clock = new Intl.DateTimeFormat('en-US', { ...numeric, hourCycle: 'h23', timeZone: timezone });
    if (this.next(Date.now()) === Number.POSITIVE_INFINITY) throw refuse('that day never comes');
  }

  /** The seconds of a minute at which the schedule can be due. */
  get seconds(): number[] {
    return this.fields.second.toSorted((a, b) => a - b);
  }

  /** The first due time later than `after`, in epoch milliseconds. */
  next(after: number): number {
    for (let time = Math.floor(after / MINUTE) * MINUTE; time < after + HORIZON; time += MINUTE) {
      const wall = this.wall(time);
      if (![-HOUR * 3, 0, DAY].some((shift) => this.isDay(wall + shift))) time += 20 * HOUR;
      else if (this.isDue(time, wall)) {
        const second = this.seconds.find((each) => time + each * 1000 > after);
        if (second !== undefined) return time + second * 1000;
      }
    }
    return Number.POSITIVE_INFINITY;
  }

  /** What the wall clock shows at `time`, as if that were UTC. */
  private wall(time: number): number {
    const [month = 1, day, year = 0, hour, minute] = this.clock.format(time).match(/\d+/g)?.map(Number) ?? [];
    return Date.UTC(year, month - 1, day, hour, minute);
  }

  private isDue(time: number, wall: number): boolean {
    if (!this.fixedTime) return this.matches(wall);
    // The wall minutes since the last real one: this one, and any that the clock jumped over.
    let due = false;
    for (let minute = this.wall(time - MINUTE) + MINUTE; minute <= wall; minute += MINUTE)
      due ||= this.matches(minute);
    return due && ![HOUR / 2, HOUR, 2 * HOUR].some((shift) => this.wall(time - shift) === wall);
  }

  private matches(wall: number): boolean {
    const date = new Date(wall);
    return (
      this.fields.minute.includes(date.getUTCMinutes()) &&
      this.fields.hour.includes(date.getUTCHours()) &&
      this.isDay(wall)
    );
  }

  private isDay(wall: number): boolean {
    const date = new Date(wall);
    const day = this.fields.dayOfMonth.includes(date.getUTCDate());
    const weekday = this.fields.dayOfWeek.includes(date.getUTCDay());
    return (
      this.fields.month.includes(date.getUTCMonth() + 1) && (this.eitherDay ? day || weekday : day && weekday)
    );
  }
}
