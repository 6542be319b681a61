// Candidate limits (hypotheses about the server) that depend on its load: load shedding, and a limit on concurrency.

import { paceCap, SECOND_MS } from '../caps.js';
import type { Entry, Log } from '../log.js';
import { busiestOf, type Candidate, countPrior, geometric, PRIORS, STEP } from './candidate.js';

/**
 * Candidates for a server that sheds more requests the busier the last second was. Refused requests add to the load
 * too.
 */
export function* overloadsOf({ entries }: Log): Generator<Candidate> {
  let first = 0;
  const loads = new Float64Array(entries.length);
  entries.forEach(({ at }, index) => {
    while ((entries[first] as Entry).at <= at - SECOND_MS) first += 1;
    loads[index] = index - first + 1;
  });
  const opensAt = (entries.at(-1)?.at ?? 0) + SECOND_MS;
  for (const count of new Set(geometric(4, busiestOf(loads), STEP).map(Math.round).reverse()))
    for (const width of [0.2, 0.7, 2, 5]) {
      const chance = (index: number): number =>
        Math.min(0.9, Math.max(0, ((loads[index] as number) / count - 1) / width));
      yield {
        cap: paceCap(0.98 * count),
        prior: PRIORS.overload * 0.04 * Math.max(1 / count, STEP - 1),
        chance,
        opensAt,
        loads,
        safeLoad: count,
      };
    }
}

/**
 * Models of when a server frees a request's slot. Each row is the fraction of a round trip that the reply may spend in
 * transit, and the chance that the slot is freed only after the reply arrives.
 */
const FREEING = [
  [0.02, 0],
  [0.2, 0],
  [0.2, 0.02],
  [0.6, 0.02],
] as const;

/**
 * For each entry, how many counted requests were running when it was sent, not counting those that ended within
 * `lagMs`.
 */
function runningOf(entries: readonly Entry[], lagMs: number): number[] {
  const isCounted = ({ outcome, at, endedAt }: Entry): boolean => outcome !== 'refused' && endedAt - lagMs > at;
  const ends = new Float64Array(entries.filter(isCounted).map(({ endedAt }) => endedAt - lagMs)).sort();
  let [started, ended] = [0, 0];
  return entries.map((entry) => {
    while (ended < started && (ends[ended] as number) <= entry.at) ended += 1;
    return (isCounted(entry) ? started++ : started) - ended;
  });
}

/**
 * Candidates for a server that handles only N requests at once. It frees a slot while the reply is in transit, or just
 * after.
 */
export function* inFlightsOf({ entries }: Log): Generator<Candidate> {
  const timed = entries.filter(({ outcome, endedAt }) => outcome === 'served' && Number.isFinite(endedAt));
  const windowMs = timed.reduce((sum, { at, endedAt }) => sum + endedAt - at, 0) / timed.length;
  if (!(windowMs > 0)) return;
  const running = runningOf(entries, 0);
  for (const [lag, late] of FREEING) {
    const surely = runningOf(entries, lag * windowMs);
    for (let count = busiestOf(running); count > 0; count--) {
      const chance = (index: number): number => {
        const over = (running[index] as number) - count;
        if (over < 0) return over === -1 ? late : 0;
        return (surely[index] as number) >= count ? 0.99 : 0.7;
      };
      const prior = (PRIORS.inFlight * countPrior(count)) / FREEING.length;
      yield { cap: { kind: 'inFlight', count, windowMs }, prior, chance, opensAt: Number.NEGATIVE_INFINITY };
    }
  }
}
