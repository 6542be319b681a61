import { type Cap, paceCap, SECOND_MS } from '../caps.js';
import type { Entry, Log } from '../log.js';
import {
  busiestOf,
  type Candidate,
  countPrior,
  countsOf,
  PRIORS,
  RATES,
  type RunConditions,
  ratePrior,
  smoothStep,
} from './candidate.js';

/**
 * For a bucket of up to this size, requests are assumed to arrive in the order of sending. If reordering were allowed
 * for, so small a bucket would explain any random refusal.
 */
const SMALL = 6;

/**
 * Candidate limits for a token bucket that refills at `rate` a second. The log is replayed through the bucket, and its
 * size is taken to be the most that it was seen to give out. `needs` is scratch space for the size that each entry
 * would have needed.
 */
export function* bucketsAt(
  { entries, refused }: Log,
  { jitterMs }: RunConditions,
  rate: number,
  cap: Cap,
  prior: number,
  needs: Float32Array = new Float32Array(entries.length),
): Generator<Candidate> {
  let missing = 0;
  let latestAt = 0;
  let most = 0;
  for (let index = 0; index < entries.length; index++) {
    const { at, outcome, overtakenBy } = entries[index] as Entry;
    const need =
      Math.max(0, missing - ((at - latestAt) * rate) / SECOND_MS) +
      1 +
      Math.min(overtakenBy, Math.max(0, most - SMALL) >> 1);
    needs[index] = need;
    if (outcome === 'refused') continue;
    missing = need;
    latestAt = at;
    if (outcome === 'served' && need > most) most = need;
  }
  const jitter = 0.02 + (rate * Math.min(jitterMs, 100)) / SECOND_MS;
  // The wider slack allows for a rate that is slightly wrong.
  let kept: Float64Array | undefined;
  for (const slack of [jitter, jitter + 0.3 + 0.03 * most]) {
    if (!refused.some(({ index }) => (needs[index] as number) > most - 2 * slack)) continue;
    kept ??= new Float64Array(needs);
    const sizes = kept;
    for (const size of new Set([Math.ceil(most - slack), Math.ceil(most)])) {
      const chance = (index: number): number => smoothStep(((sizes[index] as number) - size + slack) / (2 * slack));
      const opensAt = latestAt + (SECOND_MS * (missing + 1 - size + jitter)) / rate;
      // A little is taken off, since `chance` may round the other way.
      const safeLoad = size - slack - 1e-6;
      if (size - slack > 1.3)
        yield { cap, prior: (prior * countPrior(size)) / 2, chance, opensAt, loads: sizes, safeLoad };
    }
  }
}

/** Candidate limits for token buckets, at every plausible refill rate. */
export function* bucketsOf(log: Log, setting: RunConditions): Generator<Candidate> {
  const { entries } = log;
  const longestMs = entries.reduce((most, { at }, index) => Math.max(most, at - (entries[index - 1]?.at ?? at)), 0);
  const busiest = busiestOf(countsOf(log, SECOND_MS));
  // A bucket that refills far more slowly than requests have since been served can't have been empty, so skip such
  // rates.
  const rateSince = ({ at, countedBefore }: Entry): number =>
    (SECOND_MS * (log.counted.length - countedBefore - 2)) / ((entries.at(-1)?.at ?? at) - at + 1);
  const least =
    0.5 * Math.min(rateSince(entries[0] as Entry), rateSince(entries[log.refused.at(-1)?.index ?? 0] as Entry));
  const needs = new Float32Array(entries.length);
  // A bucket is empty at each refusal, so between two refusals it refilled about as much as was served. That gives
  // rates to try.
  const [last, ...earlier] = log.refused
    .filter(({ follows }) => !follows)
    .slice(-6)
    .reverse()
    .map(({ index }) => entries[index] as Entry);
  const fitted = earlier.map(({ at, countedBefore }) => {
    const served = (last as Entry).countedBefore - countedBefore;
    const rate = (SECOND_MS * served) / ((last as Entry).at - at);
    return { rate, prior: ratePrior(rate) / Math.max(60, 2 * served) };
  });
  for (const { rate, prior } of [...fitted, ...RATES])
    if (rate < 2 * busiest && rate > least && SECOND_MS / rate < 20 * longestMs + SECOND_MS)
      yield* bucketsAt(log, setting, rate, paceCap(0.98 * rate), PRIORS.bucket * prior, needs);
}
