import { type Algorithm, type Correction, EPSILON, type Log, plus, type Tally, windowsAhead } from '../tally.js';

export interface FixedWindow extends Tally {
  /** When the window's first start counts from, or -1 if it has none of its own yet. */
  openedAt: number;
  /** The server opened its window at some moment while that start was on its way, so it ends between these two. */
  earliestEnd: number;
  latestEnd: number;
  /** The cost of starts that may fall into the server's next window, and when that window has surely ended. */
  carried: number;
  carriedUntil: number;
}

function carry(tally: FixedWindow, cost: number, countsAt: number): void {
  tally.carried += cost;
  tally.carriedUntil = Math.max(tally.carriedUntil, countsAt + tally.counter.periodMs);
}

/** A window that opens with its first start. A start that may arrive after its end is charged to the next as well. */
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
      // Its own window is over. If it slipped past the end, it may have opened the next, or it may not.
      const slipped = to > from && to >= ownEnd;
      if (!slipped || to + periodMs <= now) return;
      const opens = tally.used === 0;
      tally.openedAt = -1;
      fixed.charge(tally, log, now, cost, Math.max(to, now));
      // It may have arrived, and so opened the next window, at any time since its own ended.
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
      // The server's window opened with a later start.
      tally.openedAt = Math.max(now, tally.openedAt);
      tally.latestEnd = Math.max(tally.latestEnd, tally.openedAt + tally.counter.periodMs);
    }
  },

  settle(tally: FixedWindow, log: Log, now: number, { cost, mark, from, settled = cost }: Correction): void {
    const change = settled - cost;
    if (cost > 0 && tally.used > 0 && mark === tally.earliestEnd) {
      // A window in which nothing is used would be taken for one that has yet to open.
      tally.used = Math.max(tally.used + change, 2 * EPSILON);
      if (from >= tally.earliestEnd) tally.carried = plus(tally.carried, change);
    } else if (change > 0) {
      fixed.charge(tally, log, now, change, now);
    }
  },

  resetMs(tally: FixedWindow, _log: Log, now: number): number {
    return tally.used > 0 ? tally.latestEnd - now : 0;
  },

  /** A start remembers its window by this, since no two windows end at the same time. */
  mark: ({ earliestEnd }: FixedWindow): number => earliestEnd,

  expiresAt: ({ latestEnd, carriedUntil }: FixedWindow): number => Math.max(latestEnd, carriedUntil),
};
