import { calendarWindowEnd } from '../../support/calendar.js';
import type { CounterCalendar } from '../calendar.js';
import { type Algorithm, type Correction, EPSILON, type Log, plus, windowsAhead } from '../tally.js';
import { type FixedWindow, fixed } from './fixed.js';

/** A shorter wait would be rounded to none, and the start would be charged to the window that is full. */
export const MIN_CALENDAR_WAIT_MS = 0.001;

function skewOf({ counter }: FixedWindow): number {
  return (counter.calendar as CounterCalendar).skewMs;
}

function endAfter({ counter }: FixedWindow, at: number): number {
  const { unit, zone } = counter.calendar as CounterCalendar;
  return calendarWindowEnd(unit, zone, at);
}

/** Whether the server may count a start in the next window, given that its clock may be ahead. */
function reachesNext(tally: FixedWindow, countsAt: number): boolean {
  return countsAt + skewOf(tally) >= tally.earliestEnd;
}

/** Whether a start that was charged in the window ending at `ownEnd` counts in the present window. */
function reachesPresent(tally: FixedWindow, ownEnd: number, countsAt: number): boolean {
  return ownEnd === tally.earliestEnd || endAfter(tally, countsAt + skewOf(tally)) >= tally.earliestEnd;
}

/** Charges a start to the next window too, if the server may count it there. */
function carry(tally: FixedWindow, cost: number, countsAt: number): void {
  if (!reachesNext(tally, countsAt)) return;
  tally.carried += cost;
  tally.carriedUntil = Math.max(tally.carriedUntil, endAfter(tally, countsAt + skewOf(tally)));
}

function moveTo(tally: FixedWindow, end: number): void {
  tally.earliestEnd = end;
  tally.latestEnd = end + skewOf(tally);
}

/**
 * A window that follows the calendar, such as a day. Times are epoch milliseconds. `earliestEnd` is the window's
 * boundary, and the next window opens at `latestEnd`, when even a server with a slow clock has passed it. A start
 * counts in every window in which the server may see it.
 * It is stored like a fixed window, so that a release without calendars can still show it.
 */
export const calendar: Algorithm<FixedWindow> = {
  slots: fixed.slots,

  advance(tally: FixedWindow, _log: Log, now: number): void {
    if (now >= tally.latestEnd) {
      moveTo(tally, endAfter(tally, Math.max(tally.earliestEnd, now - skewOf(tally))));
      tally.used = tally.earliestEnd <= tally.carriedUntil ? tally.carried : 0;
      if (tally.earliestEnd >= tally.carriedUntil) [tally.carried, tally.carriedUntil] = [0, 0];
    } else if (tally.earliestEnd - now > 2 * tally.counter.periodMs) {
      // The clock was set far back. What was spent stays spent, but only until the current window ends.
      moveTo(tally, endAfter(tally, now));
      [tally.carried, tally.carriedUntil] = [0, 0];
    }
  },

  waitMs(tally: FixedWindow, _log: Log, now: number, cost: number, ahead: number): number {
    const { count } = tally.counter;
    let windows = windowsAhead(cost + ahead, count);
    const room = (windows + 1) * count - cost - ahead + EPSILON;
    if (tally.used > room) windows += tally.carried > room ? 2 : 1;
    if (windows === 0) return 0;
    let end = tally.earliestEnd;
    for (; windows > 1; windows -= 1) end = endAfter(tally, end);
    return Math.max(MIN_CALENDAR_WAIT_MS, Math.max(tally.latestEnd, end + skewOf(tally)) - now);
  },

  charge(tally: FixedWindow, _log: Log, _now: number, cost: number, countsAt: number): void {
    tally.used += cost;
    tally.latestEnd = Math.max(tally.latestEnd, tally.earliestEnd + skewOf(tally));
    carry(tally, cost, countsAt);
  },

  correct(tally: FixedWindow, _log: Log, _now: number, { cost, mark, from, to }: Correction): void {
    if (mark > tally.earliestEnd) return;
    const change = Number(reachesPresent(tally, mark, to)) - Number(reachesPresent(tally, mark, from));
    tally.used = plus(tally.used, change * cost);
    if (reachesNext(tally, from)) tally.carried = plus(tally.carried, -cost);
    carry(tally, cost, to);
  },

  refund(tally: FixedWindow, _log: Log, _now: number, { cost, mark, from }: Correction): void {
    if (mark > tally.earliestEnd) return;
    if (reachesPresent(tally, mark, from)) tally.used = plus(tally.used, -cost);
    if (reachesNext(tally, from)) tally.carried = plus(tally.carried, -cost);
  },

  settle(tally: FixedWindow, log: Log, now: number, { cost, mark, from, settled = cost }: Correction): void {
    const change = settled - cost;
    if (mark > tally.earliestEnd) return;
    if (cost > 0 && reachesPresent(tally, mark, from)) {
      tally.used = plus(tally.used, change);
      if (reachesNext(tally, from)) tally.carried = plus(tally.carried, change);
    } else if (change > 0) {
      calendar.charge(tally, log, now, change, now);
    }
  },

  resetMs: ({ latestEnd }: FixedWindow, _log: Log, now: number): number => latestEnd - now,

  mark: ({ earliestEnd }: FixedWindow): number => earliestEnd,

  expiresAt(tally: FixedWindow): number {
    if (tally.used === 0 && tally.carried === 0) return 0;
    // A store whose clock is not the wall clock must not drop the tally before the window is over.
    const spareMs = tally.offsetMs === 0 ? 0 : tally.counter.periodMs;
    return Math.max(tally.latestEnd, tally.carriedUntil + skewOf(tally)) + spareMs;
  },
};
