// Gives each candidate (a limit that the server might have) a probability by Bayes' rule, from the log of requests. A
// refusal that a candidate does not explain must be a "stray", a random refusal, and counts against the candidate. All
// scores are natural logarithms of probabilities. The loops here run for thousands of candidates in each decision, so
// they avoid spreads and array destructuring.
import type { Candidate } from './candidates/candidate.js';
import type { Entry, Log, Refused } from './log.js';

/** How many of the `sent` requests were refused as strays, and in how many clumps (runs of one or more). */
export interface Strays {
  sent: number;
  clumps: number;
  refused: number;
}

export type WeightedCandidate = Candidate & { probability: number };

export interface Posterior {
  /** The candidates that are not negligible, each with the probability that it is the server's limit. */
  likely: WeightedCandidate[];
  /** The probability that there is no limit. */
  noLimitProbability: number;
  /** The strays that remain under the likeliest explanation. */
  strays: Strays;
}

const NO_LIMIT_PRIOR = 0.4;
/** Pairs of the fraction of requests that are strays, and its prior probability. Most servers send no strays. */
const STRAY_SHARES = [
  [0.0001, 0.5],
  [0.001, 0.1],
  [0.004, 0.12],
  [0.01, 0.11],
  [0.025, 0.1],
  [0.05, 0.06],
  [0.12, 0.0003],
  [0.3, 0.0003],
] as const;
/** Pairs of the chance that a stray is followed by another, and its prior probability. */
const CLUMP_CONTINUATIONS = [
  [0.03, 0.55],
  [0.35, 0.1],
  [0.7, 0.2],
  [0.85, 0.12],
  [0.95, 0.03],
] as const;
/**
 * The models of random refusals: every combination of `STRAY_SHARES` and `CLUMP_CONTINUATIONS`, in logarithms. Many
 * refusals in long clumps are what a limit looks like, so that combination gets a prior of almost zero.
 */
const NOISE_MODELS = STRAY_SHARES.flatMap(([share, first]) =>
  CLUMP_CONTINUATIONS.map(([goesOn, second]) => ({
    prior: Math.log(first * second * (share > 0.1 && goesOn > 0.5 ? 1e-6 : 1)),
    clump: Math.log(share * (1 - goesOn) ** 2),
    goesOn: Math.log(Math.max(goesOn, share)),
    served: Math.log(1 - share * (1 - goesOn)),
  })),
);
/** A candidate is dropped if its score is this far below the best candidate's, or below that of no limit. */
const NEGLIGIBLE = { best: 16, none: 9 };
const MAX_STRAYS = 0.05;
/** The chance that a request which was sent in the middle of a clump reached the server outside the clump. */
const REORDERED = 0.7;
const REORDERED_POWERS = Array.from({ length: 64 }, (_, power) => REORDERED ** power);

/** The log-likelihood of these strays under the entry of `NOISE_MODELS` that fits them best. */
function strayScore({ sent, clumps, refused }: Strays): number {
  let best = Number.NEGATIVE_INFINITY;
  for (const { prior, clump, goesOn, served } of NOISE_MODELS)
    best = Math.max(best, prior + clumps * clump + (refused - clumps) * goesOn + (sent - refused) * served);
  return best;
}

/**
 * Scores how well a limit and strays together explain the refusals. `chances` holds the limit's chance of causing each
 * refusal. `usual` is a guess at the fraction of strays: it is used only to split each refusal between limit and
 * strays, and is then taken out of the score again.
 */
function explain(
  { refused: all }: Log,
  chances: Float64Array,
  served: number,
  usual: number,
): Strays & { score: number } {
  const logUsual = Math.log(usual);
  let score = 0;
  let clumps = 0;
  let refused = 0;
  let wasStray = 0;
  for (let place = 0; place < all.length; place++) {
    const { follows, between, outlastsPauseChance } = all[place] as Refused;
    const own = chances[place] as number;
    const goesOn = follows ? wasStray * (REORDERED_POWERS[between] ?? REORDERED ** between) : 0;
    const first = (1 - own) * (1 - goesOn) * usual;
    const next = (1 - own) * goesOn * (outlastsPauseChance ?? 0.5);
    const any = own + first + next;
    score += Math.log(any) - (first * logUsual - next * (outlastsPauseChance ? 0 : Math.LN2)) / any;
    wasStray = (first + next) / any;
    clumps += first / any;
    refused += outlastsPauseChance ? first / any : wasStray;
  }
  const sent = served + refused;
  return { sent, clumps, refused, score: score + strayScore({ sent, clumps, refused }) };
}

/** `Math.log`, which is not computed again while the value stays the same. Most chances come in runs of equal values. */
class RepeatedLog {
  private value = 0.5;
  private result = Math.log(0.5);

  of(value: number): number {
    if (value !== this.value) {
      this.value = value;
      this.result = Math.log(value);
    }
    return this.result;
  }
}

/**
 * Returns the probabilities of the candidates. `priorCandidates` were confirmed earlier, and are kept even if they
 * explain no refusal.
 */
export function weigh(log: Log, found: Iterable<Candidate>, priorCandidates: readonly Candidate[]): Posterior {
  const { entries } = log;
  const served = [...entries.keys()].filter((index) => (entries[index] as Entry).outcome === 'served');
  const chances = new Float64Array(log.refused.length);
  let strays = explain(log, chances, served.length, 0.02);
  const noneScore = Math.log(NO_LIMIT_PRIOR) + strays.score;
  let best = noneScore;
  const scored: Array<[Candidate, number]> = [];
  const logs = new RepeatedLog();
  // Many candidates leave the same numbers of strays, and neighbours often give each refusal the same chance. Their
  // scores are computed once.
  const strayScores = new Map<number, number>();
  let left: (Strays & { score: number }) | undefined;
  for (const each of [priorCandidates, found])
    for (const candidate of each) {
      const { chance, prior, loads, safeLoad = 0 } = candidate;
      // Compute an upper bound first: `hits` scores the candidate as if it explained every refusal that it can. That
      // rules out most candidates cheaply.
      let clumps = 0;
      let refused = 0;
      let hits = 0;
      let explained = 0;
      for (let place = 0; place < chances.length; place++) {
        const { index, follows, outlastsPauseChance } = log.refused[place] as Refused;
        const own = loads && (loads[index] as number) <= safeLoad ? 0 : chance(index);
        if (own !== chances[place]) left = undefined;
        chances[place] = own;
        if (own > 0) explained += 1;
        if (own > 0 && !follows) hits += logs.of(Math.min(0.9999, own + MAX_STRAYS));
        if (own > 0 || outlastsPauseChance) continue;
        refused += 1;
        if (!follows) clumps += 1;
      }
      if (explained === 0 && each !== priorCandidates) continue;
      const key = refused * (chances.length + 1) + clumps;
      let ofStrays = strayScores.get(key);
      if (ofStrays === undefined) {
        ofStrays = strayScore({ sent: served.length + refused, clumps, refused });
        strayScores.set(key, ofStrays);
      }
      const floor = Math.max(best - NEGLIGIBLE.best, noneScore - NEGLIGIBLE.none) - hits - ofStrays;
      let score = Math.log(prior);
      // Each served request that the candidate would have refused counts against the candidate.
      for (let place = served.length - 1; place >= 0 && score > floor; place--) {
        const index = served[place] as number;
        if (loads && (loads[index] as number) <= safeLoad) continue;
        const missed = chance(index);
        if (missed > 0) score += logs.of(1 - missed);
      }
      if (score <= floor) continue;
      if (!left) {
        const noisy = explain(log, chances, served.length, 0.02);
        const clean = explain(log, chances, served.length, 0.0002);
        left = noisy.score > clean.score ? noisy : clean;
      }
      score += left.score;
      if (score > best - NEGLIGIBLE.best) scored.push([candidate, score]);
      if (score > best) [best, strays] = [score, left];
    }
  const total = scored.reduce((sum, [, score]) => sum + Math.exp(score - best), Math.exp(noneScore - best));
  const likely = scored.map(([{ cap, prior, chance, opensAt }, score]) => ({
    cap,
    prior,
    chance,
    opensAt,
    probability: Math.exp(score - best) / total,
  }));
  return { likely, noLimitProbability: Math.exp(noneScore - best) / total, strays };
}
