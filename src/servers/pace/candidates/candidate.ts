// A candidate is a hypothesis: a limit that the server might have. It gives the chance that this limit would have
// refused each request in the log. This file has the type, the prior probabilities, and shared helpers.
import { arrivedBy, type Start } from '../../history.js';
import type { Cap } from '../caps.js';
import type { Entry, Log } from '../log.js';

export interface Candidate {
  /** The cap that keeps within this limit. */
  cap: Cap;
  /** The probability of this limit before any request was sent. */
  prior: number;
  /** The chance that this limit refuses the log's entry at this index. */
  chance(index: number): number;
  /** When this limit has room for the next request. */
  opensAt: number;
  /** A shortcut for `chance`, which is 0 for each entry whose load is at most `safeLoad`. */
  loads?: Float64Array;
  safeLoad?: number;
}

/** The circumstances of the run that candidates depend on. */
export interface RunConditions {
  /** How much longer one request may take than another to reach the server. */
  jitterMs: number;
  /**
   * Whether other processes draw on the same budget. Processes can't divide a burst among themselves, so they obey a
   * window limit by spacing their requests evenly.
   */
  hasPeers: boolean;
  /** The even pace that equals a limit of the user's, if that limit allows bursts. */
  spread?: { perSecond: number; periodMs: number };
}

/** The prior probability of each kind of limit. The case of no limit has its own prior, in `weigh.ts`. */
export const PRIORS = {
  gap: 0.1,
  second: 0.15,
  overload: 0.08,
  window: 0.15,
  bucket: 0.1,
  inFlight: 0.1,
  spread: 0.2,
};
/** The ratio between neighbouring rates that are tried. */
export const STEP = 1.03;

export function geometric(from: number, to: number, step: number): number[] {
  return Array.from(
    { length: Math.max(0, Math.log(to / from) / Math.log(step) + 1) },
    (_, index) => from * step ** index,
  );
}

/** The prior of a limit's count. People choose round numbers, so 100 is likelier than 120, and 120 than 117. */
export function countPrior(count: number): number {
  const digits = String(count).replace(/0+$/, '');
  return 0.04 / count + (digits.length === 1 ? 0.015 : /^(.5|12)$/.test(digits) ? 0.005 : 0);
}

/** The prior of a limit's rate. Limits of about 8 a second are the most common. */
export function ratePrior(perSecond: number): number {
  return 0.08 / (1 + (Math.log(perSecond / 8) / 2.5) ** 2);
}

const ROUND_COUNTS = [1, 10, 100]
  .flatMap((scale) => [1, 1.5, 2, 2.5, 3, 4, 5, 6, 8].map((each) => scale * each))
  .filter(Number.isInteger);
/** The rates to try, in starts a second, fastest first. Round rates have a higher prior. */
export const RATES = [
  ...geometric(1 / 4000, 4000, STEP).map((rate) => ({ rate, share: Math.log(STEP) })),
  ...[1, 60, 3600].flatMap((seconds) => ROUND_COUNTS.map((count) => ({ rate: count / seconds, share: 0.15 }))),
]
  .map(({ rate, share }) => ({ rate, prior: share * ratePrior(rate) }))
  .sort((a, b) => b.rate - a.rate);

/** An S-curve from 0 to nearly 1 as `share` goes from 0 to 1. It models the edge of a limit, which jitter blurs. */
export function smoothStep(share: number): number {
  if (!(share > 0)) return 0;
  return share < 0.5 ? 2 * share ** 2 : Math.min(0.999, 1 - 2 * Math.max(0, 1 - share) ** 2);
}

/** When a sliding window of `count` per `windowMs` has room for the next request. */
export function opensAtOf({ counted }: Log, count: number, windowMs: number): number {
  const start = counted.at(-count);
  return start ? arrivedBy(start) + windowMs : Number.NEGATIVE_INFINITY;
}

/**
 * How many counted requests may have reached the server before this entry. For a refusal, that includes requests that
 * were sent later but answered first. At most half of `count` are added in this way, or a small limit would explain any
 * random refusal.
 */
export function beforeOf({ countedBefore, overtakenBy }: Entry, count: number): number {
  return countedBefore + Math.min(overtakenBy, (count + 1) >> 1);
}

/** How long before the entry at `index` the `count`th latest counted request was sent. */
export function ageOf({ entries, counted }: Log, index: number, count: number): number {
  const entry = entries[index] as Entry;
  const countedBefore = beforeOf(entry, count);
  return countedBefore < count
    ? Number.POSITIVE_INFINITY
    : Math.abs(entry.at - (counted[countedBefore - count] as Start).sentAt);
}

/** For each entry, how many requests the server counted in the `windowMs` before it. */
export function countsOf({ entries, counted }: Log, windowMs: number): Uint32Array {
  const counts = new Uint32Array(entries.length);
  let first = 0;
  entries.forEach(({ at, countedBefore, overtakenBy }, index) => {
    while (first < counted.length && (counted[first] as Start).sentAt <= at - windowMs) first += 1;
    counts[index] = countedBefore + overtakenBy - first;
  });
  return counts;
}

export function busiestOf(counts: ArrayLike<number>): number {
  let most = 0;
  for (let index = 0; index < counts.length; index++) most = Math.max(most, counts[index] as number);
  return most;
}
