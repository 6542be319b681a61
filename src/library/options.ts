// Checks the options that a program gives, with the parsers of the flags.
import { wholeNumber } from '../config/values.js';
import { combineLimits, type Limit, type LimitFlag, parseLimit } from '../limiter/limit.js';
import { parseDuration } from '../support/duration.js';
import { at, UsageError } from '../support/errors.js';
import { quote, suggestion } from '../support/text.js';
import type { LimiterOptions } from './types.js';

const OPTION_NAMES = ['rate', 'limit', 'burst', 'jobs', 'slots', 'margin', 'maxOutage', 'name', 'store'];

/** A duration needs a unit, since a bare number means seconds on the command line and milliseconds in JavaScript. */
export function durationOf(name: string, value: string | undefined): number | undefined {
  if (typeof value === 'number' && value !== 0)
    throw new UsageError(`${name}: ${value} has no unit. Write "${value}ms" or "${value}s".`);
  return value === undefined ? undefined : at(name, () => parseDuration(String(value)));
}

export function countOf(name: string, value: number | undefined, least: number): number | undefined {
  return value === undefined ? undefined : at(name, () => wholeNumber(least)(String(value)));
}

export function limitsOf(options: LimiterOptions): Limit[] {
  const unknown = Object.keys(options).find((name) => !OPTION_NAMES.includes(name));
  if (unknown)
    throw new UsageError(`createLimiter has no option ${quote(unknown)}.${suggestion(unknown, OPTION_NAMES)}`);
  const parse = (flag: LimitFlag): Limit[] =>
    [options[flag] ?? []].flat().map((text) => at(flag, () => parseLimit(flag, String(text))));
  return combineLimits({
    rate: parse('rate'),
    limit: parse('limit'),
    burst: countOf('burst', options.burst, 1),
  });
}
