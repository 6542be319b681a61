import { type Algorithm, type Correction, EPSILON, type Log, type Tally } from '../tally.js';

export const NOTABLE_DELAY_MS = 20;

function unitMs({ counter }: Tally): number {
  return counter.periodMs / counter.count;
}

/** A token bucket, kept as the time at which it is full again. The gap of a pace is a bucket the size of its burst. */
export const bucket: Algorithm = {
  advance(tally: Tally, _log: Log, now: number): void {
    tally.used = Math.min(tally.used, Math.max(0, (tally.until - now) / unitMs(tally)));
  },

  waitMs(tally: Tally, _log: Log, now: number, cost: number, ahead: number): number {
    const spare = tally.counter.size - Math.min(cost, tally.counter.size) - ahead;
    return tally.used <= spare + EPSILON ? 0 : tally.until - spare * unitMs(tally) - now;
  },

  charge(tally: Tally, _log: Log, now: number, cost: number, countsAt: number): void {
    const keepsToGrid = tally.counter.graceMs > 0 && tally.total > 0 && now - tally.until <= tally.counter.graceMs;
    tally.floor = tally.until;
    tally.anchor = countsAt;
    tally.until = (keepsToGrid ? tally.until : Math.max(tally.until, countsAt)) + cost * unitMs(tally);
    tally.used += cost;
  },

  correct(tally: Tally, log: Log, now: number, { cost, mark, from, to }: Correction): void {
    const unit = unitMs(tally);
    if (tally.total < mark + cost - EPSILON) {
      // The tally expired while this start was on its way.
      bucket.charge(tally, log, now, cost, to);
      tally.total = mark + cost;
    } else if (from === tally.anchor && tally.total - mark <= cost + EPSILON) {
      // What was refilled while the start was on its way is taken back, unless it is too little to part a burst for.
      const refilled =
        tally.counter.kind === 'bucket' && to - from > NOTABLE_DELAY_MS ? Math.min(cost, (to - from) / unit) : 0;

      tally.anchor = to;
      tally.until = Math.max(tally.floor, to) + cost * unit;
      tally.used = Math.max(tally.used, Math.min(Math.max(cost, tally.used + refilled), (tally.until - now) / unit));
    } else if (to > from && tally.counter.kind === 'bucket') {
      // Either all the starts since move with it, or it is charged again. Both are safe, so take the cheaper.
      const moved = to + Math.max(cost, tally.total - mark) * unit;
      const until = Math.max(tally.until, Math.min(moved, Math.max(tally.until, to) + cost * unit));
      tally.used = Math.min(tally.used + (until - tally.until) / unit, Math.max(tally.used, tally.total - mark));
      tally.floor = Math.max(tally.floor, until - cost * unit, to + cost * unit);
      tally.until = until;
    }
  },

  resetMs(tally: Tally, _log: Log, now: number): number {
    return tally.used > 0 ? Math.max(0, tally.until - (Math.ceil(tally.used - EPSILON) - 1) * unitMs(tally) - now) : 0;
  },
};
