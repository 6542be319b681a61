// Bayes' rule over the candidates. A refusal that a candidate does not explain counts against it as a stray.
import type { Candidate } from './candidates/candidate.js';
import type { Entry, Log, Refused } from './log.js';

/** Strays come in clumps, which may be of one. */
export interface Strays {
  sent: number;
  clumps: number;
  refused: number;
}

export type Likely = Candidate & { probability: number };

export interface Odds {
  /** The candidates that are still worth a thought, each with the probability that it is the server's limit. */
  likely: Likely[];
  /** The probability that there is no limit. */
  none: number;
  /** What the likeliest explanation leaves to be strays. */
  strays: Strays;
}

const NO_LIMIT_PRIOR = 0.4;
/** The share of requests that are strays, and the chance that a stray is followed by another. Most servers send none. */
const SHARES = [
  [0.0001, 0.5],
  [0.001, 0.1],
  [0.004, 0.12],
  [0.01, 0.11],
  [0.025, 0.1],
  [0.05, 0.06],
  [0.12, 0.0003],
  [0.3, 0.0003],
] as const;
const GOES_ON = [
  [0.03, 0.55],
  [0.35, 0.1],
  [0.7, 0.2],
  [0.85, 0.12],
  [0.95, 0.03],
] as const;
/** Each kind of noisy server, in logarithms. Many refusals in long clumps are what a limit looks like, and not noise. */
const NOISES = SHARES.flatMap(([share, first]) =>
  GOES_ON.map(([goesOn, second]) => ({
    prior: Math.log(first * second * (share > 0.1 && goesOn > 0.5 ? 1e-6 : 1)),
    clump: Math.log(share * (1 - goesOn) ** 2),
    goesOn: Math.log(Math.max(goesOn, share)),
    served: Math.log(1 - share * (1 - goesOn)),
  })),
);
/** A candidate that is less likely than the best, or than no limit, by these logarithms is dropped. */
const NEGLIGIBLE = { best: 16, none: 9 };
const MOST_STRAYS = 0.05;
/** The chance that a request was sent amid a clump, and reached the server outside it. */
const REORDERED = 0.7;

/** The logarithm of how likely so many strays are, on the kind of noisy server that suits them best. */
function strayScore({ sent, clumps, refused }: Strays): number {
  let best = Number.NEGATIVE_INFINITY;
  for (const { prior, clump, goesOn, served } of NOISES)
    best = Math.max(best, prior + clumps * clump + (refused - clumps) * goesOn + (sent - refused) * served);
  return best;
}

/**
 * How well a limit, which had these `chances` of refusing, and strays together explain the refusals. `usual` is a guess
 * at the strays' share. It only splits each refusal between the two, and is then taken out of the score again.
 */
function explain(
  { refused: all }: Log,
  chances: Float64Array,
  served: number,
  usual: number,
): Strays & { score: number } {
  let [score, clumps, refused, wasStray] = [0, 0, 0, 0];
  for (let place = 0; place < all.length; place++) {
    const { follows, between, outlasts } = all[place] as Refused;
    const own = chances[place] as number;
    const goesOn = follows ? wasStray * REORDERED ** between : 0;
    const first = (1 - own) * (1 - goesOn) * usual;
    const next = (1 - own) * goesOn * (outlasts ?? 0.5);
    const any = own + first + next;
    score += Math.log(any) - (first * Math.log(usual) - next * (outlasts ? 0 : Math.LN2)) / any;
    wasStray = (first + next) / any;
    clumps += first / any;
    refused += outlasts ? first / any : wasStray;
  }
  const strays = { sent: served + refused, clumps, refused };
  return { ...strays, score: score + strayScore(strays) };
}

/** `told` are kept even if they explain nothing. */
export function weigh(log: Log, found: Iterable<Candidate>, told: readonly Candidate[]): Odds {
  const { entries } = log;
  const served = [...entries.keys()].filter((index) => (entries[index] as Entry).outcome === 'served');
  const chances = new Float64Array(log.refused.length);
  let strays = explain(log, chances, served.length, 0.02);
  const noneScore = Math.log(NO_LIMIT_PRIOR) + strays.score;
  let best = noneScore;
  const scored: Array<[Candidate, number]> = [];
  for (const each of [told, found])
    for (const candidate of each) {
      const { chance, prior } = candidate;
      // At best it explains all the refusals that it can, which `hits` scores. Most candidates are out of the running even so.
      let [clumps, refused, hits, explained] = [0, 0, 0, 0];
      for (let place = 0; place < chances.length; place++) {
        const { index, follows, outlasts } = log.refused[place] as Refused;
        const own = chance(index);
        chances[place] = own;
        if (own > 0) explained += 1;
        if (own > 0 && !follows) hits += Math.log(Math.min(0.9999, own + MOST_STRAYS));
        if (own > 0 || outlasts) continue;
        refused += 1;
        if (!follows) clumps += 1;
      }
      if (explained === 0 && each !== told) continue;
      const floor =
        Math.max(best - NEGLIGIBLE.best, noneScore - NEGLIGIBLE.none) -
        hits -
        strayScore({ sent: served.length + refused, clumps, refused });
      let score = Math.log(prior);
      // Each request that it should have refused, and that was served, counts against it.
      for (let place = served.length - 1; place >= 0 && score > floor; place--) {
        const missed = chance(served[place] as number);
        if (missed > 0) score += Math.log(1 - missed);
      }
      if (score <= floor) continue;
      const [noisy, clean] = [explain(log, chances, served.length, 0.02), explain(log, chances, served.length, 0.0002)];
      const left = noisy.score > clean.score ? noisy : clean;
      score += left.score;
      if (score > best - NEGLIGIBLE.best) scored.push([candidate, score]);
      if (score > best) [best, strays] = [score, left];
    }
  const total = scored.reduce((sum, [, score]) => sum + Math.exp(score - best), Math.exp(noneScore - best));
  const likely = scored.map(([candidate, score]) => ({ ...candidate, probability: Math.exp(score - best) / total }));
  return { likely, none: Math.exp(noneScore - best) / total, strays };
}
