import { UsageError } from './errors.js';
import { quote } from './text.js';

const UNITS: ReadonlyArray<readonly [RegExp, number]> = [
  [/^(ms|msecs?|millis|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|wks?|weeks?)$/, 604_800_000],
];
const NUMBER = /^(\d+\.?\d*|\.\d+)$/;
/** The longest duration accepted: far beyond any real limit, and small enough for a date and a Redis expiry. */
const MAX_MS = 100 * 365 * 86_400_000;

/** Parses a duration like `1h30m` into milliseconds, or returns undefined. A bare number is seconds. */
export function readDuration(text: string): number | undefined {
  const compact = text.trim().toLowerCase();
  let totalMs = NUMBER.test(compact) ? Number(compact) * 1000 : 0;
  if (!NUMBER.test(compact)) {
    let length = 0;
    for (const [whole, amount, unit = ''] of compact.matchAll(/(\d+(?:\.\d*)?|\.\d+)\s*([a-z]+)\s*/gy)) {
      const unitMs = UNITS.find(([pattern]) => pattern.test(unit))?.[1];
      if (unitMs === undefined) return undefined;
      totalMs += Number(amount) * unitMs;
      length += whole.length;
    }
    if (length === 0 || length < compact.length) return undefined;
  }
  // Round away floating-point error: 1.1 * 1000 is not quite 1100, and a period is part of a stored key.
  return totalMs <= MAX_MS ? Number(totalMs.toPrecision(14)) : undefined;
}

/** Like `readDuration`, but throws a `UsageError` if `text` is not a duration. */
export function parseDuration(text: string): number {
  const ms = readDuration(text);
  if (ms === undefined) {
    throw new UsageError(`${quote(text)} is not a duration. Write it like 500ms, 1.5s, 1h30m or 30d.`);
  }
  return ms;
}
