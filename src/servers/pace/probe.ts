// Going beyond a cap, to check it. These are pure functions of the controller's state and the facts.
import { type Cap, closerCap, EVIDENCE, isConfirmed, isLike, looserCap, scheduled } from './caps.js';
import { rateOf } from './loads.js';
import { review } from './slow-down.js';
import { type Facts, isAlarming, type Probe, paceOf, type Sample, type State, straysOf } from './state.js';
import { SECOND_MS } from './window-fit.js';

const FIRST_STEP = 0.05;
/** Among strays, a smaller step would take too long to judge. */
const STEP_AMONG_STRAYS = 0.15;
export const PROBE_REQUESTS = { fewest: 4, most: 400 };
/** A pace is in use if the requests reach this share of it. Peers and windows can hold a probe back. */
const IN_USE = { alone: 0.7, heldBack: 0.88 };

/** Whether a pace has been kept for long enough that the server would have objected. */
export function hasLasted({ kind, count, windowMs }: Cap, { sample, now }: Facts): boolean {
  if (kind !== 'pace') return true;
  return now - sample.since >= 1.1 * windowMs || sample.accepted > (1.5 * count * windowMs) / SECOND_MS + 2;
}

export function beginProbe(state: State, held: Cap, since: number, leastStep = FIRST_STEP, base = held): State {
  const { share, length } = straysOf(state);
  // A first guess is doubled, where a server takes no burst and so objects at once, or has refused only a few.
  const isFirstGuess = held.kind === 'pace' && held.ceiling === Number.POSITIVE_INFINITY && held.refusedProbes === 0;
  const isDoubled = isFirstGuess && (held.windowMs === 0 || (held.isMild && held.evidence < 2 * EVIDENCE.fitted));
  const step = isDoubled ? 1 : Math.max(leastStep, Math.min(STEP_AMONG_STRAYS, 3 * share * length));
  const probe = { held, tried: closerCap(held) ?? looserCap(held, step), step, since, base };
  return { ...state, caps: state.caps.filter((cap) => !isLike(cap, held)), probe };
}

export function isProbeRefused(state: State, sample: Sample, namesWait: boolean): boolean {
  const kind = state.probe?.held.kind;
  if (kind === 'pace' || kind === 'spread') return isAlarming(state, sample);
  // A stray must not confirm a window, as that could hold the run for hours.
  const strays = !namesWait && state.background.runs > 1 ? 1 : 0;
  return sample.extra.refused > sample.extra.accepted / 4 + strays;
}

/** The cap that held comes back. The log may lower it, as a bucket's reserve lets probes pass that are too fast. */
export function afterRefusedProbe(state: State, { held, tried, since, base }: Probe, facts: Facts): State {
  const bound =
    tried && tried.windowMs < held.windowMs
      ? { tooShortMs: tried.windowMs }
      : { ceiling: tried?.count ?? held.ceiling };
  const evidence = held.evidence + (state.background.runs === 0 ? EVIDENCE.refusedProbe : 0);
  let next: State = { ...state, probe: undefined, caps: [...state.caps, { ...held, ...bound, evidence }] };
  // So many passes show that the limit has risen, and what was refused before them would only mislead.
  if (held.count > 2 * base.count && facts.now - since > 5 * SECOND_MS) next = { ...next, logSince: since };
  if (held.kind === 'pace' || held.kind === 'inFlight')
    next = review(next, facts, held.kind === 'pace' ? base.count : undefined);
  // A pace that the log gives no reason for was only a cut, and strays have ended its probe.
  if (held.isMild && paceOf(next.caps)?.evidence === evidence && held.evidence === 0)
    return { ...next, caps: state.caps };
  const counted = (cap: Cap): Cap => {
    const { refusedProbes, patience } = cap.count < 1.25 * base.count ? base : { refusedProbes: 0, patience: 0 };
    return scheduled(
      { ...cap, top: Math.max(cap.top, cap.count), refusedProbes: refusedProbes + 1, patience },
      facts.served,
    );
  };
  return { ...next, caps: next.caps.map((cap) => (isLike(cap, held) ? counted(cap) : cap)) };
}

/** How many requests a probe of a pace must have served. A small step, or one among strays, needs more. */
function neededFor(state: State, { held, tried }: Probe): number {
  const { share, length } = straysOf(state);
  const excess = tried ? 1 - held.count / tried.count : 1;
  const needed = PROBE_REQUESTS.fewest * ((excess < 0.3 ? 2 : 1) + length / excess + share / excess ** 2);
  return Math.min(PROBE_REQUESTS.most, needed);
}

/** The state after a probe that has not been refused, or nothing while it should go on. */
export function afterServedProbe(state: State, probe: Probe, facts: Facts): State | undefined {
  const { held, tried, step, since, base } = probe;
  const { sample, now, served, hasPeers } = facts;
  const dropped = { ...state, probe: undefined };
  const unused = { ...dropped, caps: [...state.caps, { ...held, probeAt: served + PROBE_REQUESTS.most }] };
  if (held.kind === 'window' || held.kind === 'inFlight') {
    if (sample.extra.accepted < (held.kind === 'window' ? 1 : PROBE_REQUESTS.fewest))
      return sample.accepted > PROBE_REQUESTS.most + 2 * held.count ? unused : undefined;
  } else if (sample.accepted < neededFor(state, probe) || !hasLasted(held, facts)) return undefined;
  // One request beyond a window disproves it, and the next block gives the right one.
  if (!tried || (held.kind === 'window' && tried.count > held.count)) return { ...dropped, logSince: now };

  const reached = tried.kind === 'pace' ? rateOf(facts.log(sample.since)) / tried.count : 1;
  const isHeldBack = hasPeers || state.caps.some(({ kind }) => kind === 'window');
  if (reached < (isHeldBack ? IN_USE.heldBack : IN_USE.alone)) {
    if (now - sample.since < SECOND_MS) return undefined;
    if (isHeldBack || (isConfirmed(base) && held.count < 1.25 * base.count)) return unused;
    if (reached < IN_USE.alone / 2) return dropped;
  }
  if (closerCap(held)) {
    // Strays may have made the window look far longer than it is.
    const isDoubted = held.kind === 'window' && held.patience === 0 && state.background.runs > 0;
    const cap = scheduled(
      { ...tried, patience: held.patience || 1, tooShortMs: isDoubted ? 0 : held.tooShortMs },
      served,
    );
    return cap.probeAt > served
      ? { ...dropped, caps: [...state.caps, cap] }
      : beginProbe(state, cap, now, FIRST_STEP, cap.kind === 'window' ? cap : base);
  }
  const cap = { ...tried, ceiling: Number.POSITIVE_INFINITY, refusedProbes: step > 0.3 ? 0 : held.refusedProbes };
  return beginProbe(state, cap, since, Math.min(1, (held.refusedProbes === 0 ? 4 : 2) * step), base);
}
