// A candidate is a limit that the server may have. It says how likely it was to refuse each request of the log.
import { arrivedBy, type Start } from '../../history.js';
import type { Cap } from '../caps.js';
import type { Entry, Log } from '../log.js';

export interface Candidate {
  /** What keeps to it. */
  cap: Cap;
  /** How likely it was before any request was sent. */
  prior: number;
  /** The chance that it refuses the log's entry at this index. */
  chance(index: number): number;
  /** When it takes the next request. */
  opensAt: number;
}

export interface Setting {
  /** How much longer one request may take than another to reach the server. */
  jitterMs: number;
  /** Whether other processes draw on the same budget. They could not share a burst, so they keep a window as a pace. */
  hasPeers: boolean;
  /** The even pace that a limit of the user's comes to, if that limit lets requests go in bursts. */
  spread?: { perSecond: number; periodMs: number };
}

/** How common each way of counting is taken to be. Servers with no limit are weighed apart. */
export const PRIORS = {
  gap: 0.1,
  second: 0.15,
  overload: 0.08,
  window: 0.15,
  bucket: 0.1,
  inFlight: 0.1,
  spread: 0.2,
};
/** Rates that are tried lie this far apart. */
export const STEP = 1.03;

export function geometric(from: number, to: number, step: number): number[] {
  return Array.from(
    { length: Math.max(0, Math.log(to / from) / Math.log(step) + 1) },
    (_, index) => from * step ** index,
  );
}

/** People choose round numbers, so 100 is likelier than 120, and 120 than 117. */
export function countPrior(count: number): number {
  const digits = String(count).replace(/0+$/, '');
  return 0.04 / count + (digits.length === 1 ? 0.015 : /^(.5|12)$/.test(digits) ? 0.005 : 0);
}

/** Limits of about 8 a second are the most common. */
export function ratePrior(perSecond: number): number {
  return 0.08 / (1 + (Math.log(perSecond / 8) / 2.5) ** 2);
}

const ROUND_COUNTS = [1, 10, 100]
  .flatMap((scale) => [1, 1.5, 2, 2.5, 3, 4, 5, 6, 8].map((each) => scale * each))
  .filter(Number.isInteger);
/** Rates in starts a second, the fastest first. Round ones are likelier. */
export const RATES = [
  ...geometric(1 / 4000, 4000, STEP).map((rate) => ({ rate, share: Math.log(STEP) })),
  ...[1, 60, 3600].flatMap((seconds) => ROUND_COUNTS.map((count) => ({ rate: count / seconds, share: 0.15 }))),
]
  .map(({ rate, share }) => ({ rate, prior: share * ratePrior(rate) }))
  .sort((a, b) => b.rate - a.rate);

/** Rises from 0 to nearly 1 as `share` does, slowly at both ends, as jitter makes a limit's edge do. */
export function ramp(share: number): number {
  if (!(share > 0)) return 0;
  return share < 0.5 ? 2 * share ** 2 : Math.min(0.999, 1 - 2 * Math.max(0, 1 - share) ** 2);
}

export function opensAtOf({ counted }: Log, count: number, windowMs: number): number {
  const start = counted.at(-count);
  return start ? arrivedBy(start) + windowMs : Number.NEGATIVE_INFINITY;
}

/** Only refusals have overtakers, so a small limit must not lean on them: it would fit any stray. */
export function beforeOf({ before, overtakers }: Entry, count: number): number {
  return before + Math.min(overtakers, (count + 1) >> 1);
}

/** How long before an entry the `count`th latest counted request was sent. */
export function ageOf({ entries, counted }: Log, index: number, count: number): number {
  const entry = entries[index] as Entry;
  const [at, before] = [entry.at, beforeOf(entry, count)];
  return before < count ? Number.POSITIVE_INFINITY : Math.abs(at - (counted[before - count] as Start).sentAt);
}

/** For each entry, how many were counted in the `windowMs` before it. */
export function countsOf({ entries, counted }: Log, windowMs: number): Uint32Array {
  const counts = new Uint32Array(entries.length);
  let first = 0;
  entries.forEach(({ at, before, overtakers }, index) => {
    while (first < counted.length && (counted[first] as Start).sentAt <= at - windowMs) first += 1;
    counts[index] = before + overtakers - first;
  });
  return counts;
}

export function busiestOf(counts: Iterable<number>): number {
  let most = 0;
  for (const count of counts) most = Math.max(most, count);
  return most;
}
