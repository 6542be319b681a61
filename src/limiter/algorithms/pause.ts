import type { Algorithm, Log, Tally } from '../tally.js';

function leftMs(tally: Tally, _log: Log, now: number): number {
  return Math.max(0, tally.until - now);
}

/** Holds every start until a time, and counts nothing. */
export const pause: Algorithm = {
  advance(): void {},
  waitMs: leftMs,
  charge(): void {},
  correct(): void {},
  resetMs: leftMs,
};
