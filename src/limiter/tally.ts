import type { Counter } from './counter.js';

/** The place in line of a process that waits for a counter. Processes that came later must leave room for its cost. */
export interface Claim {
  owner: string;
  since: number;
  cost: number;
  until: number;
}

/**
 * The state of a counter. Each algorithm adds fields of its own. Times are on the counter's own clock, which is the
 * store's clock plus `offsetMs`.
 */
export interface Tally {
  counter: Counter;
  /**
   * Grows when the store's clock is set back, so that the counter's clock never goes back. For a calendar window, it
   * converts the store's time to epoch time.
   */
  offsetMs: number;
  /** When the tally was last brought up to date. */
  seenAt: number;
  /** The cost that counts against the limit now. */
  used: number;
  /** The sum of all costs ever charged. */
  total: number;
  claims: Claim[];
}

/**
 * Version 1 of the stores' format has five slots for an algorithm's own fields. These are their names and initial
 * values.
 */
export const EMPTY_SLOTS = { until: 0, anchor: -1, floor: 0, carried: 0, carriedUntil: 0 };
export type Slot = keyof typeof EMPTY_SLOTS;

/** A sliding window's starts, in order of time. */
export interface Log {
  add(at: number, cost: number): void;
  /** Removes one entry. Returns whether there was such an entry. */
  remove(at: number, cost: number): boolean;
  /** Drops the entries up to and including the time `at`, and returns their total cost. */
  dropThrough(at: number): number;
  /** The time of the entry at which the costs, summed from the oldest, reach `cost`. */
  timeAtCost(cost: number): number | undefined;
}

/**
 * A change to a start that has been charged. It moves the time that the start counts from, refunds it, or settles its
 * real cost.
 */
export interface Correction {
  counter: Counter;
  cost: number;
  /** What the algorithm's `mark` returned for this start. */
  mark: number;
  /** The time that the start is stored as counting from. */
  from: number;
  /** The time that the start should count from. Ignored for a refund or a settlement. */
  to: number;
  /** The request was never sent, so its cost is given back, as far as that is certainly safe. */
  refund?: boolean;
  /** What the start really cost, to replace `cost`. */
  settled?: number;
  /** The counter's `used` just after this start, which shows how soon a bucket may have been full again. */
  used?: number;
}

/** A rate-limiting algorithm, as functions of a tally and a time. It has no clock or storage of its own. */
export interface Algorithm<T extends Tally = Tally> {
  /** The slot in which each of the algorithm's own fields is stored. */
  readonly slots: Readonly<Record<Exclude<keyof T, keyof Tally>, Slot>>;
  /** Adjusts the tally when the limit's count is about to change to `count`. */
  recount?(tally: T, now: number, count: number): void;
  /** Forgets what no longer counts at `now`. */
  advance(tally: T, log: Log, now: number): void;
  /** How long until `cost` fits, leaving `ahead` for the processes that claimed a place earlier. */
  waitMs(tally: T, log: Log, now: number, cost: number, ahead: number): number;
  /** Charges a start. `countsAt` is when the server will certainly have counted it: a margin after `now`. */
  charge(tally: T, log: Log, now: number, cost: number, countsAt: number): void;
  /**
   * A value by which a later correction identifies the start just charged. The default is the `total` before that
   * start.
   */
  mark?(tally: T): number;
  correct(tally: T, log: Log, now: number, correction: Correction): void;
  refund(tally: T, log: Log, now: number, correction: Correction): void;
  /**
   * Replaces a start's cost with its real cost. It gives back no more than was charged, and nothing to a later window.
   */
  settle(tally: T, log: Log, now: number, correction: Correction): void;
  /** How long until the limit allows more than it does now. */
  resetMs(tally: T, log: Log, now: number): number;
  /** The time from which the tally is equivalent to an empty one, and may be dropped. */
  expiresAt(tally: T): number;
}

/** The tolerance for comparing costs. They may be fractions, whose sums are not exact. */
export const EPSILON = 1e-9;

/** Adds two costs. A result that is negative or within rounding error of zero becomes zero. */
export function plus(amount: number, change: number): number {
  return amount + change > EPSILON ? amount + change : 0;
}

/** How many whole windows must pass before the last part of `demand` has its turn. */
export function windowsAhead(demand: number, count: number): number {
  return Math.max(0, Math.ceil(demand / count - EPSILON) - 1);
}
