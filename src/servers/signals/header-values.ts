// Parsers for the numbers, dates and waits in rate-limit headers. Each returns undefined for a malformed value.

import { readDuration } from '../../support/duration.js';

export type Headers = Readonly<Record<string, string | string[] | undefined>>;

/** A longer wait is treated as malformed, since no server really intends one. */
const MAX_WAIT_MS = 366 * 86_400_000;
const SMALLEST_EPOCH_SECONDS = 1e9;
const SMALLEST_EPOCH_MS = 1e12;

export function headerText(headers: Headers, name: string | undefined): string | undefined {
  const value = name === undefined ? undefined : headers[name];
  return (Array.isArray(value) ? value.join(', ') : value)?.trim();
}

/** Reads a plain number that is not negative. */
export function readNumber(text: string | undefined): number | undefined {
  return text !== undefined && /^\d{1,16}(\.\d+)?$/.test(text) ? Number(text) : undefined;
}

export function plausibleWait(ms: number | undefined): number | undefined {
  return ms !== undefined && ms <= MAX_WAIT_MS ? Math.max(0, ms) : undefined;
}

/**
 * Reads the three forms of an HTTP date, and ISO 8601. The shape is checked first, as `Date.parse` accepts nearly
 * anything.
 */
export function readDate(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  let ms = Number.NaN;
  if (/^[a-z]{3,9}, \d\d?[ -][a-z]{3}[ -]\d{2,4} \d\d:\d\d:\d\d (GMT|UTC|[+-]\d{4})$/i.test(text)) {
    ms = Date.parse(
      text.replace(
        /-([a-z]{3})-(\d\d) /i,
        (_, month: string, year: string) => ` ${month} ${Number(year) < 80 ? 20 : 19}${year} `,
      ),
    );
  } else if (/^[a-z]{3} [a-z]{3} [ \d]?\d \d\d:\d\d:\d\d \d{4}$/i.test(text)) {
    ms = Date.parse(`${text} GMT`);
  } else if (/^\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)?$/i.test(text)) {
    ms = Date.parse(/(Z|[+-]\d\d:?\d\d)$/i.test(text) ? text : `${text}Z`);
  }
  return Number.isNaN(ms) ? undefined : ms;
}

/** The epoch milliseconds that a value names, if it is a date, or a number so large that it must be a timestamp. */
export function readMoment(text: string | undefined): number | undefined {
  const number = readNumber(text);
  if (number === undefined) return readDate(text);
  return number < SMALLEST_EPOCH_SECONDS ? undefined : number < SMALLEST_EPOCH_MS ? number * 1000 : number;
}

/**
 * Reads a wait in milliseconds from seconds, a duration, a timestamp or a date. A header's name doesn't give its unit,
 * so the value's shape and size decide.
 */
export function readWait(text: string | undefined, serverNow: () => number): number | undefined {
  if (text === undefined) return undefined;
  const moment = readMoment(text);
  if (moment !== undefined) return plausibleWait(moment - serverNow());
  const seconds = readNumber(text);
  return plausibleWait(seconds === undefined ? readDuration(text) : seconds * 1000);
}
