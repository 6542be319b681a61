import { type Algorithm, type Correction, EPSILON, type Log, plus, type Tally, windowsAhead } from '../tally.js';

export interface FixedWindow extends Tally {
  /** The time that the window's first start counts from, or -1 if the window has only carried-over starts or none. */
  openedAt: number;
  /**
   * The server opened its window at some moment while the first request was in transit, so the window ends between
   * `earliestEnd` and `latestEnd`.
   */
  earliestEnd: number;
  latestEnd: number;
  /** The cost of starts that may fall into the server's next window. */
  carried: number;
  /** When that next window has certainly ended. */
  carriedUntil: number;
}

function carry(tally: FixedWindow, cost: number, countsAt: number): void {
  tally.carried += cost;
  tally.carriedUntil = Math.max(tally.carriedUntil, countsAt + tally.counter.periodMs);
}

/**
 * A fixed window that opens with its first start. A start that may reach the server after the window's end is charged
 * to the next window as well.
 */
export const fixed: Algorithm<FixedWindow> = {
  slots: {
    latestEnd: 'until',
    openedAt: 'anchor',
    earliestEnd: 'floor',
    carried: 'carried',
    carriedUntil: 'carriedUntil',
  },

  advance(tally: FixedWindow, _log: Log, now: number): void {
    if (now < tally.latestEnd) return;
    const carries = tally.carried > EPSILON && now < tally.carriedUntil;
    tally.used = carries ? tally.carried : 0;
    if (carries) {
      tally.latestEnd = tally.carriedUntil;
      tally.earliestEnd += tally.counter.periodMs;
    }
    tally.openedAt = -1;
    tally.carried = 0;
    tally.carriedUntil = 0;
  },

  waitMs(tally: FixedWindow, _log: Log, now: number, cost: number, ahead: number): number {
    const { count, periodMs } = tally.counter;
    const windows = windowsAhead(cost + ahead, count);
    const fits = tally.used + cost + ahead - (windows + 1) * count <= EPSILON;
    return (fits ? 0 : tally.latestEnd - now) + windows * periodMs;
  },

  charge(tally: FixedWindow, _log: Log, now: number, cost: number, countsAt: number): void {
    if (tally.used === 0) tally.earliestEnd = now + tally.counter.periodMs;
    if (tally.openedAt < 0) {
      tally.openedAt = countsAt;
      tally.latestEnd = Math.max(tally.latestEnd, countsAt + tally.counter.periodMs);
    }
    tally.used += cost;
    if (countsAt >= tally.earliestEnd) carry(tally, cost, countsAt);
  },

  correct(tally: FixedWindow, log: Log, now: number, { cost, mark: ownEnd, from, to }: Correction): void {
    const { periodMs } = tally.counter;
    if (tally.used === 0 || ownEnd !== tally.earliestEnd) {
      // The start's own window is over. If the start was delayed past the end, it may have opened the next window.
      const slipped = to > from && to >= ownEnd;
      if (!slipped || to + periodMs <= now) return;
      const opens = tally.used === 0;
      tally.openedAt = -1;
      fixed.charge(tally, log, now, cost, Math.max(to, now));
      // The request may have arrived, and so opened the next window, at any time since its own window ended.
      if (opens) tally.earliestEnd = Math.min(tally.earliestEnd, Math.max(ownEnd, now - periodMs) + periodMs);
      return;
    }
    if (from === tally.openedAt) {
      tally.openedAt = to;
      tally.latestEnd = to + periodMs;
    }
    if (from >= tally.earliestEnd) tally.carried = Math.max(0, tally.carried - cost);
    if (to >= tally.earliestEnd) carry(tally, cost, to);
  },

  refund(tally: FixedWindow, _log: Log, now: number, { cost, mark, from }: Correction): void {
    if (tally.used === 0 || mark !== tally.earliestEnd) return;
    tally.used = tally.used - cost > EPSILON ? tally.used - cost : 0;
    if (from >= tally.earliestEnd) tally.carried = Math.max(0, tally.carried - cost);
    if (tally.used === 0) {
      [tally.openedAt, tally.latestEnd] = [-1, now];
    } else if (from <= tally.openedAt) {
      // The refunded start was the first, so the server's window opened with a later one.
      tally.openedAt = Math.max(now, tally.openedAt);
      tally.latestEnd = Math.max(tally.latestEnd, tally.openedAt + tally.counter.periodMs);
    }
  },

  settle(tally: FixedWindow, log: Log, now: number, { cost, mark, from, settled = cost }: Correction): void {
    const change = settled - cost;
    if (cost > 0 && tally.used > 0 && mark === tally.earliestEnd) {
      // Keep `used` above zero, or the window would look as if it had not opened yet.
      tally.used = Math.max(tally.used + change, 2 * EPSILON);
      if (from >= tally.earliestEnd) tally.carried = plus(tally.carried, change);
    } else if (change > 0) {
      fixed.charge(tally, log, now, change, now);
    }
  },

  resetMs(tally: FixedWindow, _log: Log, now: number): number {
    return tally.used > 0 ? tally.latestEnd - now : 0;
  },

  /** Identifies a start's window, since no two windows end at the same time. */
  mark: ({ earliestEnd }: FixedWindow): number => earliestEnd,

  expiresAt: ({ latestEnd, carriedUntil }: FixedWindow): number => Math.max(latestEnd, carriedUntil),
};
