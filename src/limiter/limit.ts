import type { CalendarUnit } from '../support/calendar.js';
import { readDuration } from '../support/duration.js';
import { UsageError } from '../support/errors.js';
import { quote, suggestion } from '../support/text.js';
import { type Calendar, UNIT_MS, unknownZone, zoneNamed } from './calendar.js';

/** One parsed `--rate` or `--limit`. */
export interface Limit {
  kind: 'pace' | 'sliding' | 'fixed' | 'bucket';
  count: number;
  periodMs: number;
  /** The largest burst: a pace's `--burst`, or a bucket's size. */
  size: number;
  /** What one job costs: a number, or the name of the job's field that holds it. */
  cost: number | string;
  /** Where a response says what the job really cost: a PATH, or `header:NAME`. */
  settle?: string;
  /** Set for a `fixed` window that follows the calendar. */
  calendar?: Calendar;
  /** The job's field that `per=` names. Each of its values is counted separately. */
  per?: string;
  label?: string;
  /** Keeps the budget of a config rule apart from the others. */
  scope?: string;
  /** The limit as the user wrote it, for messages. */
  text: string;
}

export type LimitFlag = 'rate' | 'limit';

const QUALIFIERS = ['fixed', 'bucket', 'calendar', 'cost', 'settle', 'per', 'label'];
const AMOUNT = /^(\d[\d_]*\.?\d*|\.\d+)$/;
const RATE = /^([\d_.]+)\s*(?:(?:r|req|reqs|requests?)?\s*(?:\/|per\s)\s*(.+)|[rq]p([smhd]))$/;
const MONTH = /^(1\s*)?(mo|mon|months?)$/;

function amountOf(text: string): number {
  return AMOUNT.test(text) ? Number(text.replaceAll('_', '')) : Number.NaN;
}

function parseRate(text: string): { count: number; periodMs: number; isMonth: boolean } {
  const lower = text.toLowerCase();
  if (AMOUNT.test(lower))
    throw new UsageError(`${quote(text)} has no period. Write ${text}/s, ${text}/min or ${text}/hour.`);
  const [, amount = '', period, shortUnit] = RATE.exec(lower) ?? [];
  const count = amountOf(amount);
  if (Number.isNaN(count))
    throw new UsageError(`${quote(text)} is not a rate. Write it like 10/s, 100/min or 15/900s.`);
  if (count === 0) throw new UsageError(`${quote(text)} would never start a job. Give a count above 0, like 1/min.`);
  if (count > Number.MAX_SAFE_INTEGER)
    throw new UsageError(`${quote(text)} is too large to count. Leave the limit out.`);
  const span = period ?? shortUnit ?? '';
  const isMonth = MONTH.test(span);
  const periodMs = isMonth ? UNIT_MS.month : readDuration(/^[a-z]/.test(span) ? `1${span}` : span);
  if (!periodMs) {
    throw new UsageError(
      `${quote(span)} in ${quote(text)} is not a period. Write one like s, min, hour, day, 900s or 30d.`,
    );
  }
  return { count, periodMs, isMonth };
}

function calendarOf({ text, periodMs }: Limit, isMonth: boolean, zoneName = 'UTC'): Calendar {
  const units: CalendarUnit[] = isMonth ? ['month'] : ['minute', 'hour', 'day'];
  const unit = units.find((each) => UNIT_MS[each] === periodMs);
  if (!unit) {
    throw new UsageError(
      `${quote(text)}: a calendar's period is one minute, hour, day or month. For any other, leave "calendar" out.`,
    );
  }
  const zone = zoneNamed(zoneName);
  if (!zone) throw new UsageError(`${quote(text)}: ${unknownZone(zoneName)}`);
  return { unit, zone };
}

function applyQualifier(limit: Limit, qualifier: string, isMonth: boolean): void {
  const [, word = '', value] = /^([^=]*?)\s*(?:=\s*(.*))?$/s.exec(qualifier) ?? [];
  const name = word.toLowerCase();
  const wrong = (problem: string): UsageError => new UsageError(`${quote(limit.text)}: ${problem}`);

  if (!QUALIFIERS.includes(name)) {
    throw wrong(
      `${quote(word)} is not one of fixed, bucket=N, calendar, cost=FIELD, settle=PATH, per=FIELD, label=NAME.${suggestion(name, QUALIFIERS)}`,
    );
  }
  if (name === 'fixed' || name === 'bucket' || name === 'calendar') {
    if (limit.kind === 'pace') throw wrong(`"${name}" is a kind of quota, and --rate is an even pace. Use --limit.`);
    if (limit.calendar || (name === 'calendar' && limit.kind !== 'sliding'))
      throw wrong('"calendar" goes with no "fixed", "bucket=" or second "calendar". Keep one of them.');
    if (limit.kind !== 'sliding') throw wrong('a limit is either fixed or a bucket. Keep one of them.');
    if (name === 'fixed' && value !== undefined) throw wrong('"fixed" takes no value. Write it like 100/day,fixed.');
    limit.kind = name === 'bucket' ? name : 'fixed';
    if (name === 'calendar') limit.calendar = calendarOf(limit, isMonth, value);
    if (name === 'bucket') limit.size = amountOf(value ?? '');
    if (!(limit.size >= 1)) throw wrong('bucket= needs a size of 1 or more, like bucket=40.');
  } else if (!value || /^header:$/i.test(value)) {
    throw wrong(`${name}= needs a value, like cost=tokens, settle=usage.total, per=host or label=burst.`);
  } else if (name === 'cost') {
    limit.cost = /^[-+]?[\d_.]+$/.test(value) ? amountOf(value) : value;
    if (Number.isNaN(limit.cost)) throw wrong('cost= needs a field name, or a number that is not negative.');
  } else {
    limit[name as 'settle' | 'per' | 'label'] = value;
  }
}

/** Parses the value of `--rate` or `--limit`, such as `100/min,per=host`. Throws a `UsageError` if it is wrong. */
export function parseLimit(flag: LimitFlag, written: string): Limit {
  const text = written.trim();
  // The comma in "5,000/hour" does not begin a qualifier.
  const [rate = '', ...qualifiers] = text
    .replace(/^[1-9]\d{0,2}(,\d{3})+/, (grouped: string): string => grouped.replaceAll(',', ''))
    .split(',')
    .map((part) => part.trim());
  if (/^\d+,\d/.test(text) && AMOUNT.test(rate) && qualifiers.length > 0) {
    throw new UsageError(`${quote(text)} has a decimal comma. Write ${text.replace(',', '.')}.`);
  }
  const { count, periodMs, isMonth } = parseRate(rate);
  const limit: Limit = { kind: flag === 'rate' ? 'pace' : 'sliding', count, periodMs, size: 1, cost: 1, text };
  for (const qualifier of qualifiers) applyQualifier(limit, qualifier, isMonth);
  if (isMonth && !limit.calendar) {
    throw new UsageError(
      `${quote(text)}: a month is not a period of one length. Write --limit ${count}/month,calendar, or ${count}/30d for any 30 days.`,
    );
  }

  // There are no fractions of jobs, so 0.5/s becomes one in 2 s, and 2.5/s three in 1.2 s.
  if (limit.cost === 1 && !limit.settle && limit.kind !== 'bucket' && !Number.isInteger(limit.count)) {
    if (limit.calendar)
      throw new UsageError(`${quote(text)}: a calendar's window holds whole jobs. Give a whole number.`);
    limit.periodMs = Number(((limit.periodMs * Math.ceil(limit.count)) / limit.count).toPrecision(14));
    limit.count = Math.ceil(limit.count);
  }
  return limit;
}

/** A limit's text without its qualifiers. */
export function rateTextOf(text: string): string {
  return text.replace(/,\s*[a-z].*/is, '');
}

/** Whether the limit has a `cost=`. Without one, it counts requests. */
export function isCostGiven({ text }: Limit): boolean {
  return /,\s*cost\s*=/i.test(text);
}

/** The number in a job's `cost=` field. Undefined if it is not a plain number. */
export function readCost(text: string): number | undefined {
  return /^\s*(\d+\.?\d*|\.\d+)(e[+-]?\d+)?\s*$/i.test(text) ? Number(text) : undefined;
}

/** The most that one job can cost. */
export function capacityOf(limit: Pick<Limit, 'count' | 'size'> & { kind: string }): number {
  return limit.kind === 'bucket' ? limit.size : limit.count;
}

export interface LimitOptions {
  rate?: readonly Limit[];
  limit?: readonly Limit[];
  burst?: number;
  per?: string;
}

/**
 * All the limits in one list, with `--burst` applied to each `--rate`, and `--per` to each limit with no `per=` of its
 * own.
 */
export function combineLimits({ rate = [], limit = [], burst, per }: LimitOptions): Limit[] {
  if (burst !== undefined && rate.length === 0) {
    throw new UsageError('--burst needs a --rate. A --limit already lets its whole quota go back to back.');
  }
  const widest = [...rate].sort((a, b) => b.count - a.count)[0];
  if (widest && burst !== undefined && burst > widest.count) {
    throw new UsageError(
      `--burst ${burst} is more than --rate ${widest.text} allows in one period. ` +
        `Lower it to ${widest.count}, or use a token bucket: --limit ${widest.text},bucket=${burst}.`,
    );
  }
  const paces = rate.map((pace): Limit => ({ ...pace, size: Math.max(1, Math.min(burst ?? 1, pace.count)) }));
  return [...paces, ...limit].map((each): Limit => ({ ...each, per: each.per ?? per }));
}
