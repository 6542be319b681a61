// A cap is a guess, so it is checked by going beyond it.
import { type Cap, perSecondOf, SECOND_MS } from './caps.js';
import type { Limit } from './decide.js';

/** Going as far as `tried` in place of `held`, since a time. With no `tried`, it does without the cap. */
export interface Probe {
  held: Cap;
  tried: Cap | undefined;
  since: number;
}

/** What has happened since the last probe, and how many probes have been refused at about this cap. */
export interface Patience {
  served: number;
  refusedProbes: number;
  /** How many jobs are left. */
  backlog: number;
  /** The wait that the server names when it refuses, which is what a refused probe costs. */
  askedMs: number;
  hasStrays: boolean;
  hasPeers: boolean;
}

/** A probe is made once it is expected to gain this many requests, and otherwise after so many: first, and later. */
const DUE = { gain: 4, untested: 100, served: 1000 };
/** A stray may have ended the last probe, so among strays the next comes sooner: after this many, growing up to a most. */
const AMONG_STRAYS = { served: 12, growth: 2.5, most: 200 };
/** A cap that is not confirmed is doubted at least this much. */
const LEAST_DOUBT = { first: 0.4, later: 0.15 };
const PEERS = 6;
/** While there may be no limit, a probe goes as fast as one request at a time can, and from this doubt twice the cap. */
const MAY_BE_NONE = { probability: 1e-3, doubt: 0.1 };
/** How many times its cap a probe tries. The steps grow, and each outlasts a window of a second. */
const STEP = { first: 1.2, most: 8, ms: 600, windowMs: 1200 };

/** One more request is enough to disprove a window. */
function looser({ kind, count, windowMs }: Cap, factor: number): Cap | undefined {
  const counts = { window: count + 1, pace: count * factor, inFlight: Math.ceil(count * factor) };
  return kind === 'spread' ? undefined : { kind, windowMs, count: counts[kind] };
}

/** Only the tightest limit holds the run back, but a window that is not confirmed may come to. */
function doubtOf({ cap, doubt, isConfirmed }: Limit, isTightest: boolean, refusedProbes: number): number {
  const least = isConfirmed ? 0 : LEAST_DOUBT[refusedProbes === 0 ? 'first' : 'later'];
  return isTightest ? Math.max(doubt, least) : cap.kind === 'window' ? least : 0;
}

/** The probe that is due, if any. `limits` come the tightest first. */
export function probeOf(limits: readonly Limit[], patience: Patience, tripMs: number, now: number): Probe | undefined {
  const { refusedProbes, backlog, askedMs, hasStrays, hasPeers } = patience;
  // Each process probes by itself, so each does so more rarely, and in small steps.
  const served = patience.served / (hasPeers ? PEERS : 1);
  const isUntested = refusedProbes === 0 && limits[0]?.cap.kind !== 'spread';
  const mostAmongStrays = limits[0]?.cap.kind === 'pace' && askedMs === 0 ? AMONG_STRAYS.most : DUE.served;
  const isEarly = hasStrays
    ? served > Math.min(mostAmongStrays, AMONG_STRAYS.served * AMONG_STRAYS.growth ** refusedProbes)
    : isUntested && served > DUE.untested;
  const doubted = limits.find((limit, index) => {
    const doubt = doubtOf(limit, index === 0, refusedProbes);
    const cost = DUE.gain + (limit.cap.kind === 'pace' ? (limit.cap.count * askedMs) / SECOND_MS : 0);
    // A full window holds everything back, so what it is about to cost counts already.
    const lost = doubt * served + (limit.cap.kind === 'window' ? limit.doubt * limit.cap.count : 0);
    // The cap has probably cost as much as a probe would, and enough jobs are left to win that back twice.
    return lost > cost * (1 + refusedProbes) && (backlog * doubt) / (1 + doubt) > 2 * cost;
  });
  const inTurn = served > DUE.served ? limits[refusedProbes % limits.length] : undefined;
  const held = (doubted ?? (isEarly ? limits[0] : inTurn))?.cap;
  if (!held) return undefined;
  // Whether there is a limit at all shows best far beyond it. That costs one refusal while requests go one at a time.
  const mayBeNone = held.kind === 'pace' && !hasPeers && doubted && doubted.none > MAY_BE_NONE.probability;
  const alone = mayBeNone ? Math.min(STEP.most, SECOND_MS / (tripMs + 20) / held.count) : 0;
  const factor = Math.max(mayBeNone && doubted.doubt > MAY_BE_NONE.doubt ? 2 : STEP.first, alone);
  const rival = doubted?.rival;
  const isNear = rival && (held.kind === 'window' || perSecondOf(rival) < Math.max(2, factor) * perSecondOf(held));
  return { held, tried: isNear ? rival : looser(held, factor), since: now };
}

/** One run of refusals can make a pace seem far lower than the `provenPerSecond`, so a far faster one is tried at once. */
export function probeOfFall(provenPerSecond: number, limit: Limit | undefined, now: number): Probe | undefined {
  if (limit?.cap.kind !== 'pace' || provenPerSecond <= STEP.most * limit.cap.count) return undefined;
  return { held: limit.cap, tried: looser(limit.cap, STEP.most), since: now };
}

/** The probe's next step, now that the log gives `limits`. Nothing, once its cap is gone or it has gone far enough. */
export function nextStep(probe: Probe, limits: readonly Limit[], tripMs: number, now: number): Probe | undefined {
  const { kind, windowMs } = probe.held;
  const held = limits.find(({ cap }) => cap.kind === kind && (kind !== 'window' || cap.windowMs === windowMs))?.cap;
  const factor = perSecondOf(probe.tried ?? probe.held) / perSecondOf(held ?? probe.held);
  if (!held || factor < 0.9 || factor > STEP.most) return undefined;
  if (kind === 'window' || now - probe.since < tripMs + (held.most ? STEP.windowMs : STEP.ms))
    return { ...probe, held };
  return { held, tried: looser(held, Math.max(STEP.first, factor * Math.min(factor, 2))), since: now };
}
