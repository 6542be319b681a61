import type { Counter } from './counter.js';

/** A process that waits for a counter. Those that came later must leave room for it. */
export interface Claim {
  owner: string;
  since: number;
  cost: number;
  until: number;
}

/** The stored state of a counter. Times are on the counter's own clock, which is the store's plus `offsetMs`. */
export interface Tally {
  counter: Counter;
  /** Grows when the store's clock steps back, so that the counter's never does. */
  offsetMs: number;
  seenAt: number;
  used: number;
  /** When nothing is in use any more. */
  until: number;
  /** Bucket and gap: when the latest start counts from. Fixed: when the window's first does. Else -1. */
  anchor: number;
  /** Bucket and gap: `until` before the latest start. Fixed: the earliest that the server's window can end. */
  floor: number;
  /** Fixed: starts that may fall into the server's next window, and when that window has surely ended. */
  carried: number;
  carriedUntil: number;
  /** All that was ever charged. */
  total: number;
  claims: Claim[];
}

/** A sliding window's starts, in order of time. */
export interface Log {
  add(at: number, cost: number): void;
  /** Whether there was such an entry. */
  remove(at: number, cost: number): boolean;
  /** Drops the entries up to and including `at`, and gives their cost. */
  dropThrough(at: number): number;
  /** The time of the entry at which the costs add up to `cost`, from the oldest. */
  timeAtCost(cost: number): number | undefined;
}

/** Moves the time that a start counts from. */
export interface Correction {
  counter: Counter;
  cost: number;
  /** The tally's `total` before this start. For a fixed window, its `floor`, which tells it from the next. */
  mark: number;
  from: number;
  to: number;
}

/** One kind of counter: functions of a tally and a time, with no clock or storage of their own. */
export interface Algorithm {
  /** Forgets what no longer counts at `now`. */
  advance(tally: Tally, log: Log, now: number): void;
  /** How long until `cost` fits, with `ahead` left for those who came earlier. */
  waitMs(tally: Tally, log: Log, now: number, cost: number, ahead: number): number;
  charge(tally: Tally, log: Log, now: number, cost: number, countsAt: number): void;
  correct(tally: Tally, log: Log, now: number, correction: Correction): void;
  /** How long until more is allowed than now. */
  resetMs(tally: Tally, log: Log, now: number): number;
}

/** Costs may be fractions, whose sums are not exact. */
export const EPSILON = 1e-9;

export function emptyTally(counter: Counter, now: number): Tally {
  return {
    counter,
    offsetMs: 0,
    seenAt: now,
    used: 0,
    until: 0,
    anchor: -1,
    floor: 0,
    carried: 0,
    carriedUntil: 0,
    total: 0,
    claims: [],
  };
}

/** How many whole windows must go to others before the last part of `demand` has its turn. */
export function windowsAhead(demand: number, count: number): number {
  return Math.max(0, Math.ceil(demand / count - EPSILON) - 1);
}
