import { type Algorithm, type Correction, EPSILON, type Log, type Tally, windowsAhead } from '../tally.js';

function carry(tally: Tally, cost: number, countsAt: number): void {
  tally.carried += cost;
  tally.carriedUntil = Math.max(tally.carriedUntil, countsAt + tally.counter.periodMs);
}

/**
 * A window that opens with its first start. The server's window ends somewhere between `floor` and `until`, so a
 * start that may arrive after `floor` is charged to the next window as well.
 */
export const fixed: Algorithm = {
  advance(tally: Tally, _log: Log, now: number): void {
    if (now < tally.until) return;
    const carries = tally.carried > EPSILON && now < tally.carriedUntil;
    tally.used = carries ? tally.carried : 0;
    if (carries) {
      tally.until = tally.carriedUntil;
      tally.floor += tally.counter.periodMs;
    }
    tally.anchor = -1;
    tally.carried = 0;
    tally.carriedUntil = 0;
  },

  waitMs(tally: Tally, _log: Log, now: number, cost: number, ahead: number): number {
    const { count, periodMs } = tally.counter;
    const windows = windowsAhead(cost + ahead, count);
    const fits = tally.used + cost + ahead - (windows + 1) * count <= EPSILON;
    return (fits ? 0 : tally.until - now) + windows * periodMs;
  },

  charge(tally: Tally, _log: Log, now: number, cost: number, countsAt: number): void {
    if (tally.used === 0) tally.floor = now + tally.counter.periodMs;
    if (tally.anchor < 0) {
      tally.anchor = countsAt;
      tally.until = Math.max(tally.until, countsAt + tally.counter.periodMs);
    }
    tally.used += cost;
    if (countsAt >= tally.floor) carry(tally, cost, countsAt);
  },

  correct(tally: Tally, log: Log, now: number, { cost, mark: ownFloor, from, to }: Correction): void {
    const { periodMs } = tally.counter;
    if (tally.used === 0 || ownFloor !== tally.floor) {
      // Its own window is over. If it slipped past the end, it may have opened the next, or it may not.
      if (to <= from || to < ownFloor || to + periodMs <= now) return;
      const opens = tally.used === 0;
      tally.anchor = -1;
      fixed.charge(tally, log, now, cost, Math.max(to, now));
      if (opens) tally.floor = Math.min(tally.floor, Math.max(ownFloor, now - periodMs) + periodMs);
      return;
    }
    if (from === tally.anchor) {
      tally.anchor = to;
      tally.until = to + periodMs;
    }
    if (from >= tally.floor) tally.carried = Math.max(0, tally.carried - cost);
    if (to >= tally.floor) carry(tally, cost, to);
  },

  resetMs(tally: Tally, _log: Log, now: number): number {
    return tally.used > 0 ? tally.until - now : 0;
  },
};
