import { type Algorithm, type Correction, EPSILON, type Log, plus, type Tally, windowsAhead } from '../tally.js';

interface SlidingWindow extends Tally {
  /** When the last start in the log has left the window. */
  emptyAt: number;
}

/** A sliding-window log: never more than the limit's count in any period. */
export const sliding: Algorithm<SlidingWindow> = {
  slots: { emptyAt: 'until' },

  advance(tally: SlidingWindow, log: Log, now: number): void {
    if (tally.used === 0) return;
    const left = tally.used - log.dropThrough(now - tally.counter.periodMs);
    tally.used = left > EPSILON && now < tally.emptyAt ? left : 0;
  },

  waitMs(tally: SlidingWindow, log: Log, now: number, cost: number, ahead: number): number {
    const { count, periodMs } = tally.counter;
    const windows = windowsAhead(cost + ahead, count);
    const excess = tally.used + cost + ahead - (windows + 1) * count;
    if (excess <= EPSILON) return windows * periodMs;
    const at = log.timeAtCost(excess - EPSILON);
    return (at === undefined ? tally.emptyAt : at + periodMs) - now + windows * periodMs;
  },

  charge(tally: SlidingWindow, log: Log, _now: number, cost: number, countsAt: number): void {
    log.add(countsAt, cost);
    tally.used += cost;
    tally.emptyAt = Math.max(tally.emptyAt, countsAt + tally.counter.periodMs);
  },

  correct(tally: SlidingWindow, log: Log, now: number, { cost, from, to }: Correction): void {
    if (log.remove(from, cost)) tally.used -= cost;
    sliding.charge(tally, log, now, cost, to);
  },

  refund(tally: SlidingWindow, log: Log, _now: number, { cost, from }: Correction): void {
    if (log.remove(from, cost)) tally.used = tally.used - cost > EPSILON ? tally.used - cost : 0;
  },

  settle(tally: SlidingWindow, log: Log, now: number, { cost, from, settled = cost }: Correction): void {
    if (cost > 0 && log.remove(from, cost)) {
      tally.used = plus(tally.used, -cost);
      if (settled > 0) sliding.charge(tally, log, now, settled, from);
    } else if (settled > cost) {
      // The start has left the window, but the server may have counted the extra cost only when the request ended.
      sliding.charge(tally, log, now, settled - cost, now);
    }
  },

  resetMs(tally: SlidingWindow, log: Log, now: number): number {
    return tally.used > 0 ? (log.timeAtCost(0) ?? now) + tally.counter.periodMs - now : 0;
  },

  expiresAt: ({ emptyAt }: SlidingWindow): number => emptyAt,
};
