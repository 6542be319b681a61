// An inferred cap is only a guess, so the pace controller checks it by exceeding it on purpose: a probe. These pure
// functions decide when to probe and how far. A "stray" is a random refusal that no limit caused.
import { type Cap, perSecondOf, SECOND_MS } from './caps.js';
import type { InferredLimit } from './decide.js';

/**
 * A probe in progress: `tried` has replaced the cap `held` from the time `since`. With no `tried`, the cap is lifted
 * altogether.
 */
export interface Probe {
  held: Cap;
  tried: Cap | undefined;
  since: number;
}

/** The facts that decide whether a probe is due. */
export interface ProbeFacts {
  /** How many requests were served since the last probe. */
  served: number;
  /** How many probes have been refused at about this cap. */
  refusedProbes: number;
  /** How many jobs are left. */
  backlog: number;
  /** The wait that the server names when it refuses, which is what a refused probe costs. */
  askedMs: number;
  hasStrays: boolean;
  /** Whether other processes draw on the same budget. */
  hasPeers: boolean;
}

/**
 * A probe is due once it is expected to gain `gain` requests. Otherwise it is due after `untested` served requests at a
 * new cap, and after `served` at the latest.
 */
const DUE = { gain: 4, untested: 100, served: 1000 };
/**
 * A stray may have ended the last probe, so with strays the next comes sooner: after `served` requests, times `growth`
 * for each refused probe, up to `most`.
 */
const AMONG_STRAYS = { served: 12, growth: 2.5, most: 200 };
/** The least gain to expect from probing an unconfirmed cap: before any probe was refused, and after. */
const LEAST_EXPECTED_GAIN = { first: 0.4, later: 0.15 };
/** If other processes share the `--name`, probes are this many times rarer. */
const PEERS = 6;
/**
 * While the probability of no limit is above `probability`, a pace is probed as fast as one request at a time can go.
 * If the expected gain is above `expectedGain`, it is probed at twice the cap or more.
 */
const MAY_BE_NONE = { probability: 1e-3, expectedGain: 0.1 };
/**
 * The factor by which a probe exceeds its cap, at `first` and at `most`. Each step lasts `ms`, or `windowMs` if it must
 * outlast a one-second window.
 */
const STEP = { first: 1.2, most: 8, ms: 600, windowMs: 1200 };

/** A cap that is `factor` times looser. A window grows by only one request, which is enough to disprove it. */
function looser({ kind, count, windowMs }: Cap, factor: number): Cap | undefined {
  const counts = { window: count + 1, pace: count * factor, inFlight: Math.ceil(count * factor) };
  return kind === 'spread' ? undefined : { kind, windowMs, count: counts[kind] };
}

/**
 * The gain to expect from probing a limit. Only the tightest limit holds the run back, but an unconfirmed window may
 * come to do so.
 */
function expectedGainOf(
  { cap, expectedGain, isConfirmed }: InferredLimit,
  isTightest: boolean,
  refusedProbes: number,
): number {
  const least = isConfirmed ? 0 : LEAST_EXPECTED_GAIN[refusedProbes === 0 ? 'first' : 'later'];
  return isTightest ? Math.max(expectedGain, least) : cap.kind === 'window' ? least : 0;
}

/** The probe that is due, if any. `limits` must be sorted with the tightest first. */
export function probeOf(
  limits: readonly InferredLimit[],
  facts: ProbeFacts,
  tripMs: number,
  now: number,
): Probe | undefined {
  const { refusedProbes, backlog, askedMs, hasStrays, hasPeers } = facts;
  // Each process on a shared budget probes by itself, so each does so more rarely, and in small steps.
  const served = facts.served / (hasPeers ? PEERS : 1);
  const isUntested = refusedProbes === 0 && limits[0]?.cap.kind !== 'spread';
  const mostAmongStrays = limits[0]?.cap.kind === 'pace' && askedMs === 0 ? AMONG_STRAYS.most : DUE.served;
  const isEarly = hasStrays
    ? served > Math.min(mostAmongStrays, AMONG_STRAYS.served * AMONG_STRAYS.growth ** refusedProbes)
    : isUntested && served > DUE.untested;
  const worthProbing = limits.find((limit, index) => {
    const expectedGain = expectedGainOf(limit, index === 0, refusedProbes);
    const cost = DUE.gain + (limit.cap.kind === 'pace' ? (limit.cap.count * askedMs) / SECOND_MS : 0);
    // A full window stops all requests until it reopens, so add now the requests that this wait is about to lose.
    const lost = expectedGain * served + (limit.cap.kind === 'window' ? limit.expectedGain * limit.cap.count : 0);
    // Probe if the cap has probably cost as much as a probe would, and enough jobs are left to win that back twice.
    return lost > cost * (1 + refusedProbes) && (backlog * expectedGain) / (1 + expectedGain) > 2 * cost;
  });
  const inTurn = served > DUE.served ? limits[refusedProbes % limits.length] : undefined;
  const held = (worthProbing ?? (isEarly ? limits[0] : inTurn))?.cap;
  if (!held) return undefined;
  // To learn whether there is a limit at all, go far beyond the cap. That risks only one refusal, as long as the pace
  // is slow enough for each reply to come before the next request.
  const mayBeNone =
    held.kind === 'pace' && !hasPeers && worthProbing && worthProbing.noLimitProbability > MAY_BE_NONE.probability;
  const alone = mayBeNone ? Math.min(STEP.most, SECOND_MS / (tripMs + 20) / held.count) : 0;
  const factor = Math.max(mayBeNone && worthProbing.expectedGain > MAY_BE_NONE.expectedGain ? 2 : STEP.first, alone);
  const looserCap = worthProbing?.looserCap;
  const isNear =
    looserCap && (held.kind === 'window' || perSecondOf(looserCap) < Math.max(2, factor) * perSecondOf(held));
  return { held, tried: isNear ? looserCap : looser(held, factor), since: now };
}

/**
 * A probe for a pace that has just fallen far below `provenPerSecond`. One run of refusals can cause such a fall by
 * chance, so a much faster pace is tried at once.
 */
export function probeOfFall(provenPerSecond: number, limit: InferredLimit | undefined, now: number): Probe | undefined {
  if (limit?.cap.kind !== 'pace' || provenPerSecond <= STEP.most * limit.cap.count) return undefined;
  return { held: limit.cap, tried: looser(limit.cap, STEP.most), since: now };
}

/**
 * The probe's next step, given the newly inferred `limits`. Undefined once the probed cap is gone, or the probe has
 * gone far enough.
 */
export function nextStep(
  probe: Probe,
  limits: readonly InferredLimit[],
  tripMs: number,
  now: number,
): Probe | undefined {
  const { kind, windowMs } = probe.held;
  const held = limits.find(({ cap }) => cap.kind === kind && (kind !== 'window' || cap.windowMs === windowMs))?.cap;
  const factor = perSecondOf(probe.tried ?? probe.held) / perSecondOf(held ?? probe.held);
  if (!held || factor < 0.9 || factor > STEP.most) return undefined;
  if (kind === 'window' || now - probe.since < tripMs + (held.most ? STEP.windowMs : STEP.ms))
    return { ...probe, held };
  return { held, tried: looser(held, Math.max(STEP.first, factor * Math.min(factor, 2))), since: now };
}
