// Chooses the caps (the limits that throttle imposes on itself), as a pure function of the log of served and refused
// requests. Each limit that the server might have (a candidate) gets a probability, and the cap is picked from the
// likely ones. A "stray" is a random refusal that no limit explains. See docs/pace.md.
import { bucketsOf } from './candidates/buckets.js';
import type { Candidate, RunConditions } from './candidates/candidate.js';
import { confirmedCandidates, gapsOf, spreadsOf } from './candidates/gaps.js';
import { inFlightsOf, overloadsOf } from './candidates/loads.js';
import { windowsOf } from './candidates/windows.js';
import { type Cap, perSecondOf } from './caps.js';
import type { Log } from './log.js';
import { type Posterior, type Strays, type WeightedCandidate, weigh } from './weigh.js';

/** A limit that the server probably has. */
export interface InferredLimit {
  cap: Cap;
  isConfirmed: boolean;
  /** The probability that there is no such limit at all. */
  noLimitProbability: number;
  /**
   * The expected gain from probing: by what fraction the run would be faster if the cap is too tight, times the
   * probability of that.
   */
  expectedGain: number;
  /** A looser cap that may be the right one. */
  looserCap?: Cap;
}

export interface Verdict {
  /** The limits found, tightest first. */
  limits: InferredLimit[];
  /** The probability that there is no limit at all. */
  noLimitProbability: number;
  strays: Strays;
  /** The send times of the refused requests that no limit explains. */
  unexplained: number[];
  /** When the limit that probably caused the latest refusal has room again. */
  opensAt?: number;
}

/** What `decide` needs to know besides the log. */
export interface Facts extends RunConditions {
  /** The caps that were confirmed before this log began. */
  priorCaps: readonly Cap[];
  /** The caps that are in force now. */
  currentCaps: readonly Cap[];
  /** The rate that the user's and the announced limits allow. */
  givenPerSecond: number;
  /** The rate that the run would reach with no cap. */
  uncappedPerSecond: number;
}

/**
 * How probable a limit must be. `toSlow`: to slow down for it. `toKeep`: to keep a pace that is already in force, while
 * probes test it. `toKeepAmongPeers`: the same, if other processes share the `--name`.
 */
const PROBABLE = { toSlow: 0.8, toKeep: 0.6, toKeepAmongPeers: 0.1 };
/** The cap is chosen so that it is too loose with this probability. It thus approaches the real limit from below. */
const CAP_QUANTILE = 0.3;
/**
 * A cap is confirmed when the probability of no limit is at most `none`, and that of a limit `far` times looser is
 * below `looser`.
 */
const CONFIRMED = { none: 1e-3, looser: 0.1, far: 1.3 };
/** A confirmed limit stays confirmed until the probability of no limit reaches this. */
export const STILL_CONFIRMED = 0.1;
/** A cap that is looser by less than this factor is not worth risking a refusal for. */
const WORTH_TRYING = 1.1;
/**
 * The evidence needed that a limit has fallen: this many unexplained `refusals`, a probability of no limit below
 * `none`, and a new cap below this `share` of the old.
 */
const FALLEN = { refusals: 8, none: 3e-4, share: 0.8 };
const MAX_LIMITS = 3;

const probabilityOf = ({ probability }: WeightedCandidate): number => probability;

function sum(items: readonly WeightedCandidate[], valueFor = probabilityOf): number {
  return items.reduce((total, item) => total + valueFor(item), 0);
}

const rateOf = ({ cap }: { cap: Cap }): number => perSecondOf(cap);

/** A weighted quantile: the cap at which the weights, summed from the tightest cap up, reach `share` of their total. */
function capAt(share: number, items: readonly WeightedCandidate[], weightOf = probabilityOf): Cap | undefined {
  let left = share * sum(items, weightOf);
  for (const item of items.toSorted((a, b) => rateOf(a) - rateOf(b))) {
    left -= weightOf(item);
    if (left <= 0) return item.cap;
  }
  return undefined;
}

/**
 * Drops the candidates that are tighter than a given or announced limit, unless it is nearly certain that the server's
 * limit really is tighter.
 */
function respectingGiven(posterior: Posterior, { givenPerSecond, currentCaps }: Facts): Posterior {
  const lowers = (cap: Cap): boolean =>
    Number.isFinite(givenPerSecond) && cap.kind !== 'spread' && perSecondOf(cap) < givenPerSecond;
  const likely = posterior.likely.filter(({ cap }) => !lowers(cap));
  const rest = posterior.noLimitProbability + sum(likely);
  if (rest < (currentCaps.some(lowers) ? STILL_CONFIRMED : CONFIRMED.none)) return posterior;
  return {
    ...posterior,
    noLimitProbability: posterior.noLimitProbability / rest,
    likely: likely.map((each) => ({ ...each, probability: each.probability / rest })),
  };
}

/** Picks a cap of the likeliest kind. Returns undefined if the probability of any limit is below `least`. */
function limitOf(
  { likely, noLimitProbability }: Posterior,
  uncappedPerSecond: number,
  least: number,
): (InferredLimit & { best: WeightedCandidate }) | undefined {
  const [sameKind = []] = [...new Set(likely.map(({ cap }) => cap.kind))]
    .map((kind) => likely.filter(({ cap }) => cap.kind === kind))
    .sort((a, b) => sum(b) - sum(a));
  const cap = capAt(CAP_QUANTILE, sameKind);
  if (!cap || noLimitProbability > 1 - least) return undefined;
  const rate = perSecondOf(cap);
  const gainOf = (perSecond: number): number => Math.max(0, Math.min(perSecond, uncappedPerSecond) / rate - 1);
  const expectedGainOf = (each: WeightedCandidate): number => each.probability * gainOf(rateOf(each));
  const looser = likely.filter((each) => rateOf(each) > WORTH_TRYING * rate);
  const expectedGain = sum(looser, expectedGainOf) + noLimitProbability * gainOf(uncappedPerSecond);
  // While there may be no limit at all, probes test that first, so no alternative cap is offered.
  const mayBeNone = noLimitProbability > CONFIRMED.none;
  const looserOfKind = looser.filter((each) => each.cap.kind === cap.kind);
  const looserCap =
    !mayBeNone && sum(looserOfKind, expectedGainOf) > expectedGain / 10
      ? capAt(CAP_QUANTILE, looserOfKind, expectedGainOf)
      : undefined;
  const isNear = sum(looser.filter((each) => rateOf(each) > CONFIRMED.far * rate)) < CONFIRMED.looser;
  // A pace that hardly slows the run can't be told from chance, so it is never confirmed.
  const slowsRun = cap.kind !== 'pace' || rate < uncappedPerSecond;
  // Keeping the user's own limit as an even pace costs almost nothing, so it needs less proof.
  const isConfirmed = cap.kind === 'spread' ? noLimitProbability < CONFIRMED.looser : !mayBeNone && isNear && slowsRun;
  return {
    cap,
    expectedGain,
    looserCap,
    isConfirmed,
    noLimitProbability,
    best: sameKind.reduce((a, b) => (b.probability > a.probability ? b : a)),
  };
}

/**
 * The earliest time at which there is room again, among the likeliest candidates that could have caused the refusal at
 * `index`.
 */
function opensAtOf({ likely }: Posterior, index: number): number | undefined {
  const blocking = likely.filter(({ chance }) => chance(index) > 0);
  const least = 0.4 * Math.max(...blocking.map(probabilityOf));
  const times = blocking.filter(({ probability }) => probability > least).map(({ opensAt }) => opensAt);
  return sum(blocking) > 1 - PROBABLE.toSlow ? Math.min(...times) : undefined;
}

function candidatesOf(log: Log, facts: Facts): Candidate[] {
  if (log.refused.length === 0 || log.counted.length === 0) return [];
  const candidates: Candidate[] = [];
  for (const ofKind of [spreadsOf, windowsOf, inFlightsOf, bucketsOf, gapsOf, overloadsOf])
    for (const candidate of ofKind(log, facts)) candidates.push(candidate);
  return candidates;
}

/** Whether keeping to `cap` makes `other` unnecessary. Windows of very different lengths can both be needed. */
function covers(cap: Cap, other: Cap): boolean {
  if (cap.kind !== other.kind) return false;
  return cap.kind === 'pace'
    ? cap.count <= other.count
    : cap.kind !== 'window' || Math.abs(Math.log(cap.windowMs / other.windowMs)) < 1;
}

/** Finds the likeliest limit, and then looks for further limits in the refusals that are still unexplained. */
export function decide(whole: Log, facts: Facts): Verdict {
  const [found, priorCandidates] = [
    candidatesOf(whole, facts),
    facts.priorCaps.flatMap((cap) => confirmedCandidates(whole, cap)),
  ];
  let limits: InferredLimit[] = [];
  const isNew = ({ cap }: Candidate): boolean => limits.every((each) => !covers(each.cap, cap));
  const latest = whole.refused.at(-1);
  let [log, noLimitProbability, opensAt] = [whole, 1, undefined as number | undefined];
  for (let round = 1; ; round++) {
    const posterior = weigh(log, limits.length > 0 ? found.filter(isNew) : found, priorCandidates.filter(isNew));
    const isPaced = round === 1 && facts.currentCaps.some(({ kind }) => kind === 'pace');
    const limit = limitOf(
      respectingGiven(posterior, facts),
      facts.uncappedPerSecond,
      isPaced ? PROBABLE[facts.hasPeers ? 'toKeepAmongPeers' : 'toKeep'] : PROBABLE.toSlow,
    );
    noLimitProbability = Math.min(noLimitProbability, posterior.noLimitProbability);
    if (latest && log.refused.at(-1) === latest) opensAt = opensAtOf(posterior, latest.index) ?? opensAt;
    if (limit) {
      const { best, ...rest } = limit;
      // With no refusal in the log, there is no reason to probe a cap that was confirmed earlier.
      limits = [...limits.filter(({ cap }) => !covers(rest.cap, cap)), latest ? rest : { ...rest, expectedGain: 0 }];
      log = { ...log, refused: log.refused.filter(({ index }) => best.chance(index) === 0) };
    }
    if (limit && round < MAX_LIMITS && (posterior.strays.refused > 0.9 || priorCandidates.some(isNew))) continue;
    const unexplained = log.refused.map(({ index }) => log.entries[index]?.at ?? 0);
    return {
      limits: limits.sort((a, b) => rateOf(a) - rateOf(b)),
      noLimitProbability,
      strays: posterior.strays,
      unexplained,
      opensAt,
    };
  }
}

/**
 * Detects a limit that has fallen. Returns `decideLate()`, the verdict on the log from `since`, if that shows a tighter
 * limit which explains refusals that the `whole` verdict can't.
 */
export function tightenedVerdict(whole: Verdict, since: number, decideLate: () => Verdict): Verdict | undefined {
  const unexplained = whole.unexplained.filter((at) => at >= since).length;
  if (unexplained < FALLEN.refusals) return undefined;
  const late = decideLate();
  const [before, now] = [whole, late].map(({ limits }) => Math.min(...limits.map(rateOf))) as [number, number];
  // `late` has not seen the strays before `since`. The more of those there were, the more certain `late` must be.
  const isSure = late.noLimitProbability * (1 + (whole.unexplained.length - unexplained) ** 2 / 100) < FALLEN.none;
  return isSure && late.unexplained.length <= unexplained / 2 && now < FALLEN.share * before ? late : undefined;
}
