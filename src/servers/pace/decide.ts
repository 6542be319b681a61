// What to keep to, as a pure function of the log. docs/pace.md explains it.
import { bucketsOf } from './candidates/buckets.js';
import type { Candidate, Setting } from './candidates/candidate.js';
import { gapsOf, spreadsOf, toldCandidates } from './candidates/gaps.js';
import { inFlightsOf, overloadsOf } from './candidates/loads.js';
import { windowsOf } from './candidates/windows.js';
import { type Cap, perSecondOf } from './caps.js';
import type { Log } from './log.js';
import { type Likely, type Odds, type Strays, weigh } from './weigh.js';

/** A limit that the server probably has. */
export interface Limit {
  cap: Cap;
  isConfirmed: boolean;
  /** The probability that there is no such limit at all. */
  none: number;
  /** How much faster the run would go if the cap is too tight, times the probability of that. */
  doubt: number;
  /** A looser cap that may be the right one. */
  rival?: Cap;
}

export interface Verdict {
  /** The tightest first. */
  limits: Limit[];
  /** The probability that there is no limit at all. */
  none: number;
  strays: Strays;
  /** When the requests were sent whose refusals no limit explains. */
  unexplained: number[];
  /** When the limit that probably made the latest refusal has room again. */
  opensAt?: number;
}

export interface Facts extends Setting {
  /** The caps that were confirmed before this log began. */
  told: readonly Cap[];
  /** The caps that it keeps to now. */
  kept: readonly Cap[];
  /** The rate that the given and announced limits allow, and the rate that the run would reach with no cap. */
  givenPerSecond: number;
  openPerSecond: number;
}

/** How probable a limit must be to slow down for, and to keep a pace while probes look beyond it. */
const PROBABLE = { toSlow: 0.8, toKeep: 0.6, toKeepAmongPeers: 0.1 };
/** It picks a cap that is too loose with this probability, so that it closes in on a limit from below. */
const DARING = 0.3;
/** A cap is confirmed when no limit at all, and a limit that is `far` looser, are at most this probable. */
const CONFIRMED = { none: 1e-3, looser: 0.1, far: 1.3 };
/** A confirmed limit stays so, unless it becomes this probable that there is none. */
export const STILL_CONFIRMED = 0.1;
/** A cap that is less than this much looser is not worth a refusal. */
const WORTH_TRYING = 1.1;
/** What it takes to believe that a limit has fallen: unexplained refusals, certainty, and a cap of this share. */
const FALLEN = { refusals: 8, none: 3e-4, share: 0.8 };
const MOST_LIMITS = 3;

const probabilityOf = ({ probability }: Likely): number => probability;

function sum(items: readonly Likely[], valueFor = probabilityOf): number {
  return items.reduce((total, item) => total + valueFor(item), 0);
}

const rateOf = ({ cap }: { cap: Cap }): number => perSecondOf(cap);

/** The cap at which the items' weights, from the tightest up, come to this share of them all. */
function capAt(share: number, items: readonly Likely[], weightOf = probabilityOf): Cap | undefined {
  let left = share * sum(items, weightOf);
  for (const item of items.toSorted((a, b) => rateOf(a) - rateOf(b))) {
    left -= weightOf(item);
    if (left <= 0) return item.cap;
  }
  return undefined;
}

/** Leaves out the candidates that are below a given limit, until it is confirmed that the server's limit is. */
function respectingGiven(odds: Odds, { givenPerSecond, kept }: Facts): Odds {
  const lowers = (cap: Cap): boolean =>
    Number.isFinite(givenPerSecond) && cap.kind !== 'spread' && perSecondOf(cap) < givenPerSecond;
  const likely = odds.likely.filter(({ cap }) => !lowers(cap));
  const rest = odds.none + sum(likely);
  if (rest < (kept.some(lowers) ? STILL_CONFIRMED : CONFIRMED.none)) return odds;
  return {
    ...odds,
    none: odds.none / rest,
    likely: likely.map((each) => ({ ...each, probability: each.probability / rest })),
  };
}

function limitOf({ likely, none }: Odds, openPerSecond: number, least: number): (Limit & { best: Likely }) | undefined {
  const [alike = []] = [...new Set(likely.map(({ cap }) => cap.kind))]
    .map((kind) => likely.filter(({ cap }) => cap.kind === kind))
    .sort((a, b) => sum(b) - sum(a));
  const cap = capAt(DARING, alike);
  if (!cap || none > 1 - least) return undefined;
  const rate = perSecondOf(cap);
  const gainOf = (perSecond: number): number => Math.max(0, Math.min(perSecond, openPerSecond) / rate - 1);
  const doubtOf = (each: Likely): number => each.probability * gainOf(rateOf(each));
  const looser = likely.filter((each) => rateOf(each) > WORTH_TRYING * rate);
  const doubt = sum(looser, doubtOf) + none * gainOf(openPerSecond);
  // Whether there is a limit at all is asked first.
  const mayBeNone = none > CONFIRMED.none;
  const rivals = looser.filter((each) => each.cap.kind === cap.kind);
  const rival = !mayBeNone && sum(rivals, doubtOf) > doubt / 10 ? capAt(DARING, rivals, doubtOf) : undefined;
  const isNear = sum(looser.filter((each) => rateOf(each) > CONFIRMED.far * rate)) < CONFIRMED.looser;
  // A pace that holds next to nothing back can't be told from chance.
  const isFelt = cap.kind !== 'pace' || rate < openPerSecond;
  // Keeping the user's own limit evenly costs next to nothing, so it needs less proof.
  const isConfirmed = cap.kind === 'spread' ? none < CONFIRMED.looser : !mayBeNone && isNear && isFelt;
  return {
    cap,
    doubt,
    rival,
    isConfirmed,
    none,
    best: alike.reduce((a, b) => (b.probability > a.probability ? b : a)),
  };
}

/** The first opening among the candidates that are about as likely as the best to have made this refusal. */
function opensAtOf({ likely }: Odds, index: number): number | undefined {
  const blocking = likely.filter(({ chance }) => chance(index) > 0);
  const least = 0.4 * Math.max(...blocking.map(probabilityOf));
  const times = blocking.filter(({ probability }) => probability > least).map(({ opensAt }) => opensAt);
  return sum(blocking) > 1 - PROBABLE.toSlow ? Math.min(...times) : undefined;
}

function candidatesOf(log: Log, facts: Facts): Candidate[] {
  if (log.refused.length === 0 || log.counted.length === 0) return [];
  return [spreadsOf, windowsOf, inFlightsOf, bucketsOf, gapsOf, overloadsOf].flatMap((of) => [...of(log, facts)]);
}

/** Whether keeping to one cap leaves no need for the other. Windows of very different lengths can both be needed. */
function covers(cap: Cap, other: Cap): boolean {
  if (cap.kind !== other.kind) return false;
  return cap.kind === 'pace'
    ? cap.count <= other.count
    : cap.kind !== 'window' || Math.abs(Math.log(cap.windowMs / other.windowMs)) < 1;
}

/** Finds the likeliest limit, and then looks for another in the refusals that it leaves unexplained. */
export function decide(whole: Log, facts: Facts): Verdict {
  const [found, told] = [candidatesOf(whole, facts), facts.told.flatMap((cap) => toldCandidates(whole, cap))];
  let limits: Limit[] = [];
  const isNew = ({ cap }: Candidate): boolean => limits.every((each) => !covers(each.cap, cap));
  const latest = whole.refused.at(-1);
  let [log, none, opensAt] = [whole, 1, undefined as number | undefined];
  for (let round = 1; ; round++) {
    const odds = weigh(log, found.filter(isNew), told.filter(isNew));
    const isPaced = round === 1 && facts.kept.some(({ kind }) => kind === 'pace');
    const limit = limitOf(
      respectingGiven(odds, facts),
      facts.openPerSecond,
      isPaced ? PROBABLE[facts.hasPeers ? 'toKeepAmongPeers' : 'toKeep'] : PROBABLE.toSlow,
    );
    none = Math.min(none, odds.none);
    if (latest && log.refused.at(-1) === latest) opensAt = opensAtOf(odds, latest.index) ?? opensAt;
    if (limit) {
      const { best, ...rest } = limit;
      // Until it is refused itself, it has no reason to doubt what it was told.
      limits = [...limits.filter(({ cap }) => !covers(rest.cap, cap)), latest ? rest : { ...rest, doubt: 0 }];
      log = { ...log, refused: log.refused.filter(({ index }) => best.chance(index) === 0) };
    }
    if (limit && round < MOST_LIMITS && (odds.strays.refused > 0.9 || told.some(isNew))) continue;
    const unexplained = log.refused.map(({ index }) => log.entries[index]?.at ?? 0);
    return { limits: limits.sort((a, b) => rateOf(a) - rateOf(b)), none, strays: odds.strays, unexplained, opensAt };
  }
}

/** The verdict on the log from `since`, if it shows a tighter limit that explains what the whole log can't. */
export function tightenedVerdict(whole: Verdict, since: number, decideLate: () => Verdict): Verdict | undefined {
  const unexplained = whole.unexplained.filter((at) => at >= since).length;
  if (unexplained < FALLEN.refusals) return undefined;
  const late = decideLate();
  const [before, now] = [whole, late].map(({ limits }) => Math.min(...limits.map(rateOf))) as [number, number];
  // The late part does not know that the server has sent strays before, so it must be surer the more there were.
  const isSure = late.none * (1 + (whole.unexplained.length - unexplained) ** 2 / 100) < FALLEN.none;
  return isSure && late.unexplained.length <= unexplained / 2 && now < FALLEN.share * before ? late : undefined;
}
