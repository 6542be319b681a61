import type { Counter } from './counter.js';

/** A process that waits for a counter. Those that came later must leave room for it. */
export interface Claim {
  owner: string;
  since: number;
  cost: number;
  until: number;
}

/**
 * How a counter stands. Its algorithm adds fields of its own. Times are on the counter's own clock, which is the
 * store's plus `offsetMs`.
 */
export interface Tally {
  counter: Counter;
  /** Grows when the store's clock steps back, so that the counter's never does. A calendar's makes it the date. */
  offsetMs: number;
  seenAt: number;
  used: number;
  /** All that was ever charged. */
  total: number;
  claims: Claim[];
}

/** Version 1 of the stores has five places for an algorithm's own fields. These are their names and first values. */
export const EMPTY_SLOTS = { until: 0, anchor: -1, floor: 0, carried: 0, carriedUntil: 0 };
export type Slot = keyof typeof EMPTY_SLOTS;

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

/** Moves the time that a start counts from, takes the start back, or settles its cost. */
export interface Correction {
  counter: Counter;
  cost: number;
  /** What the algorithm's `mark` gave for this start. */
  mark: number;
  from: number;
  to: number;
  /** It never left, so its cost comes back, as far as that is surely safe. `to` then means nothing. */
  refund?: boolean;
  /** What it really cost, in the place of `cost`. `to` then means nothing. */
  settled?: number;
  /** How much was used with this start, which says how soon a bucket may have been full again. */
  used?: number;
}

/** One kind of counter: functions of a tally and a time, with no clock or storage of their own. */
export interface Algorithm<T extends Tally = Tally> {
  /** Where each of its own fields is stored. */
  readonly slots: Readonly<Record<Exclude<keyof T, keyof Tally>, Slot>>;
  /** The limit's N is about to change to `count`. */
  recount?(tally: T, now: number, count: number): void;
  /** Forgets what no longer counts at `now`. */
  advance(tally: T, log: Log, now: number): void;
  /** How long until `cost` fits, with `ahead` left for those who came earlier. */
  waitMs(tally: T, log: Log, now: number, cost: number, ahead: number): number;
  /** `countsAt` is when the server will surely have counted the start: a margin after `now`. */
  charge(tally: T, log: Log, now: number, cost: number, countsAt: number): void;
  /** What a correction finds the latest start by. Left out, it is the `total` before that start. */
  mark?(tally: T): number;
  correct(tally: T, log: Log, now: number, correction: Correction): void;
  refund(tally: T, log: Log, now: number, correction: Correction): void;
  /** Gives back no more than was charged, and nothing to a later window. */
  settle(tally: T, log: Log, now: number, correction: Correction): void;
  /** How long until more is allowed than now. */
  resetMs(tally: T, log: Log, now: number): number;
  /** From when the tally says no more than a new one would. */
  expiresAt(tally: T): number;
}

/** Costs may be fractions, whose sums are not exact. */
export const EPSILON = 1e-9;

export function plus(amount: number, change: number): number {
  return amount + change > EPSILON ? amount + change : 0;
}

/** How many whole windows must go to others before the last part of `demand` has its turn. */
export function windowsAhead(demand: number, count: number): number {
  return Math.max(0, Math.ceil(demand / count - EPSILON) - 1);
}
