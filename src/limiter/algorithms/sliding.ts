import { type Algorithm, type Correction, EPSILON, type Log, type Tally, windowsAhead } from '../tally.js';

/** Never more than N in any period. */
export const sliding: Algorithm = {
  advance(tally: Tally, log: Log, now: number): void {
    if (tally.used === 0) return;
    const left = tally.used - log.dropThrough(now - tally.counter.periodMs);
    tally.used = left > EPSILON && now < tally.until ? left : 0;
  },

  waitMs(tally: Tally, log: Log, now: number, cost: number, ahead: number): number {
    const { count, periodMs } = tally.counter;
    const windows = windowsAhead(cost + ahead, count);
    const excess = tally.used + cost + ahead - (windows + 1) * count;
    if (excess <= EPSILON) return windows * periodMs;
    const at = log.timeAtCost(excess - EPSILON);
    return (at === undefined ? tally.until : at + periodMs) - now + windows * periodMs;
  },

  charge(tally: Tally, log: Log, _now: number, cost: number, countsAt: number): void {
    log.add(countsAt, cost);
    tally.used += cost;
    tally.until = Math.max(tally.until, countsAt + tally.counter.periodMs);
  },

  correct(tally: Tally, log: Log, now: number, { cost, from, to }: Correction): void {
    if (log.remove(from, cost)) tally.used -= cost;
    sliding.charge(tally, log, now, cost, to);
  },

  resetMs(tally: Tally, log: Log, now: number): number {
    return tally.used > 0 ? (log.timeAtCost(0) ?? now) + tally.counter.periodMs - now : 0;
  },
};
