// Picks the algorithm for each kind of counter, and converts tallies (counters' states) to and from their stored form.

import { bucket } from './algorithms/bucket.js';
import { calendar } from './algorithms/calendar.js';
import { fixed } from './algorithms/fixed.js';
import { pause } from './algorithms/pause.js';
import { sliding } from './algorithms/sliding.js';
import type { Counter } from './counter.js';
import type { Algorithm, Slot, Tally } from './tally.js';
import { EMPTY_SLOTS } from './tally.js';

export const ALGORITHMS: Readonly<Record<Counter['kind'], Algorithm>> = { sliding, fixed, bucket, gap: bucket, pause };

export function algorithmOf(counter: Counter): Algorithm {
  return counter.calendar ? calendar : ALGORITHMS[counter.kind];
}

/** A tally in version 1 of the stores' format, where each algorithm's own fields are kept under fixed names (slots). */
export type StoredTally = Tally & Record<Slot, number>;

function slotsOf({ kind }: Counter): Array<[field: string, slot: Slot]> {
  return Object.entries<Slot>(ALGORITHMS[kind].slots);
}

function commonPart({ counter, offsetMs, seenAt, used, total, claims }: Tally): Tally {
  return { counter, offsetMs, seenAt, used, total, claims };
}

export function fromStored(stored: StoredTally): Tally {
  const tally = commonPart(stored);
  for (const [field, slot] of slotsOf(stored.counter)) Reflect.set(tally, field, stored[slot]);
  return tally;
}

export function toStored(tally: Tally): StoredTally {
  const stored = { ...commonPart(tally), ...EMPTY_SLOTS };
  // A plain copy drops the `toJSON` that adds time-zone offsets for Redis.
  if (tally.counter.calendar) stored.counter = { ...tally.counter, calendar: { ...tally.counter.calendar } };
  for (const [field, slot] of slotsOf(tally.counter)) stored[slot] = Reflect.get(tally, field);
  return stored;
}

export function emptyTally(counter: Counter, now: number): Tally {
  return fromStored({ counter, offsetMs: 0, seenAt: now, used: 0, total: 0, claims: [], ...EMPTY_SLOTS });
}
