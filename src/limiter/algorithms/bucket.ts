import { isOnGrid } from '../counter.js';
import { type Algorithm, type Correction, EPSILON, type Log, plus, type Tally } from '../tally.js';

interface Bucket extends Tally {
  /** When the bucket is full again. */
  fullAt: number;
  /**
   * The time that the latest start counts from, or -1. A correction can move that start exactly, but earlier starts
   * only conservatively.
   */
  latestAt: number;
  /** What `fullAt` would be without the latest start. */
  fullBeforeLatest: number;
}

/** A start that is delayed by less than this does not cost the rest of its burst a token. */
export const NOTABLE_DELAY_MS = 20;

/** How long one token takes to refill. */
function unitMs({ counter }: Bucket): number {
  return counter.periodMs / counter.count;
}

/**
 * A token bucket, stored as the time at which it is full again. The gap of a pace is also a bucket, whose size is the
 * pace's burst.
 */
export const bucket: Algorithm<Bucket> = {
  slots: { fullAt: 'until', latestAt: 'anchor', fullBeforeLatest: 'floor' },

  advance(tally: Bucket, _log: Log, now: number): void {
    tally.used = Math.min(tally.used, Math.max(0, (tally.fullAt - now) / unitMs(tally)));
  },

  waitMs(tally: Bucket, _log: Log, now: number, cost: number, ahead: number): number {
    const spare = tally.counter.size - Math.min(cost, tally.counter.size) - ahead;
    return tally.used <= spare + EPSILON ? 0 : tally.fullAt - spare * unitMs(tally) - now;
  },

  charge(tally: Bucket, _log: Log, now: number, cost: number, countsAt: number): void {
    // On a fixed schedule (a grid), a slightly late start counts from when it was due, so that the pace never drifts.
    const keepsToGrid = isOnGrid(tally.counter) && tally.total > 0 && now - tally.fullAt <= tally.counter.graceMs;
    tally.fullBeforeLatest = tally.fullAt;
    tally.latestAt = countsAt;
    tally.fullAt = (keepsToGrid ? tally.fullAt : Math.max(tally.fullAt, countsAt)) + cost * unitMs(tally);
    tally.used += cost;
  },

  /**
   * Moves a start from `from` to `to`. `mark` is the `total` before this start, so `total - mark` is its cost plus that
   * of all later starts.
   */
  correct(tally: Bucket, log: Log, now: number, { cost, mark, from, to }: Correction): void {
    const unit = unitMs(tally);
    // A pace holds its next start until this one has been sent, so a gap has no later starts to allow for.
    const isGap = tally.counter.kind === 'gap';
    if (tally.total < mark + cost - EPSILON) {
      // The tally expired while this request was in transit, so charge it again.
      bucket.charge(tally, log, now, cost, to);
      tally.total = mark + cost;
    } else if (from === tally.latestAt && tally.total - mark <= cost + EPSILON) {
      // The latest start can be moved exactly. Tokens that refilled while it was in transit are taken back, but not for
      // a small delay: taking back a fraction would cost the burst a whole token.
      const isRefilling = tally.used >= (tally.fullAt - now) / unit - EPSILON;
      const isLate = !isGap && to - from > NOTABLE_DELAY_MS;
      const refilled = isLate && isRefilling ? Math.min(cost, (to - from) / unit) : 0;

      tally.latestAt = to;
      tally.fullAt = Math.max(tally.fullBeforeLatest, to) + cost * unit;
      tally.used = Math.max(tally.used, Math.min(Math.max(cost, tally.used + refilled), (tally.fullAt - now) / unit));
    } else if (to > from && !isGap) {
      // An earlier start was late. Both of these adjustments are safe, so take the cheaper.
      const ifAllSinceMove = to + Math.max(cost, tally.total - mark) * unit;
      const ifChargedAgain = Math.max(tally.fullAt, to) + cost * unit;
      const fullAt = Math.max(tally.fullAt, Math.min(ifAllSinceMove, ifChargedAgain));
      tally.used = Math.min(tally.used + (fullAt - tally.fullAt) / unit, Math.max(tally.used, tally.total - mark));
      tally.fullBeforeLatest = Math.max(tally.fullBeforeLatest, fullAt - cost * unit, to + cost * unit);
      tally.fullAt = fullAt;
    }
  },

  refund(tally: Bucket, _log: Log, now: number, { cost, mark, from }: Correction): void {
    if (tally.total < mark + cost - EPSILON) return;
    const unit = unitMs(tally);
    const isLatest = from === tally.latestAt && tally.total - mark <= cost + EPSILON;
    // For an earlier start, the part that has refilled may have been spent again, and must not come back twice.
    const backMs = isLatest ? tally.fullAt - tally.fullBeforeLatest : Math.min(cost * unit, from + cost * unit - now);
    if (backMs <= 0) return;
    tally.fullAt -= backMs;
    tally.used = Math.max(0, tally.used - Math.min(cost, backMs / unit));
    if (isLatest) tally.latestAt = -1;
    else tally.fullBeforeLatest -= backMs;
  },

  settle(tally: Bucket, _log: Log, now: number, { cost, mark, from, settled = cost, used = cost }: Correction): void {
    const unit = unitMs(tally);
    const missingMs = Math.max(0, tally.fullAt - now);
    let changeMs = (settled - cost) * unit;
    if (changeMs > 0) {
      changeMs += Math.max(0, now - tally.fullAt);
      tally.total += settled - cost;
    } else if (tally.counter.kind === 'bucket' && (from + used * unit <= now || tally.total < mark + cost - EPSILON)) {
      return;
    } else {
      // If the bucket has been full since the start, the estimated cost is already forgotten. A gap needs no such care,
      // since its pace also has a window.
      const sinceMs = tally.counter.kind === 'gap' ? 0 : (tally.total - mark - cost) * unit;
      changeMs = -Math.min(-changeMs, missingMs, Math.max(0, missingMs - sinceMs, from + cost * unit - now));
    }
    tally.fullAt += changeMs;
    tally.fullBeforeLatest += changeMs;
    tally.used = plus(tally.used, Math.min(Math.max(settled - cost, 0), changeMs / unit));
  },

  resetMs(tally: Bucket, _log: Log, now: number): number {
    return tally.used > 0 ? Math.max(0, tally.fullAt - (Math.ceil(tally.used - EPSILON) - 1) * unitMs(tally) - now) : 0;
  },

  recount(tally: Bucket, now: number, count: number): void {
    if (tally.fullAt <= now) return;
    // The tokens that are missing stay missing, and refill at the new rate.
    tally.fullAt = now + ((tally.fullAt - now) * tally.counter.count) / count;
    tally.latestAt = -1;
  },

  expiresAt: ({ fullAt, counter }: Bucket): number => fullAt + counter.graceMs,
};
