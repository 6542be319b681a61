// What refusals do to the caps. These are pure functions of the controller's state and the facts.
import type { Block } from './blocks.js';
import { type Cap, EVIDENCE, isConfirmed, newCap, PATIENCE, scheduled, withCap } from './caps.js';
import { type Estimate, estimate, paceFor } from './estimate.js';
import { rateOf, type Sent } from './loads.js';
import { NO_TALLY, shareOf } from './runs.js';
import { type Facts, paceOf, type State, USUAL_STRAYS } from './state.js';
import { SECOND_MS, SHORTEST_FILLED_MS } from './window-fit.js';

/** What a cut leaves of a pace, and what cuts must have left of it before its refusals are taken for strays. */
const CUT = { step: 0.93, total: 0.83, totalIfMore: 0.5, totalIfMany: 0.1 };
/** An estimate lowers a pace by this share at most, or by about the share of the latest requests that were refused. */
const LOWERING = { share: 0.15, requests: 30 };
/** Strays are seldom more than this share of all requests. */
const MOST_STRAYS = 0.1;
/** Where this share of the latest requests is refused, a cut is as deep as that share. */
const MANY_REFUSED = 0.45;
const FEWEST_RUNS = 3;
/** A window that fits a block is believed with no probe for a while, if it is this large and refusals cost a pause. */
const CONVINCING_COUNT = 20;

/** `reach` lets the background take in the requests up to so many times the present pace. */
function estimateFor(
  { caps, strayShare }: State,
  log: Sent[],
  { jitterMs }: Facts,
  reach = strayShare > 0 ? 1.2 : 1.001,
): ReturnType<typeof estimate> {
  const pace = paceOf(caps)?.count ?? Number.POSITIVE_INFINITY;
  const windows = caps.filter(({ kind }) => kind === 'window');
  return estimate(log, windows, { pace, backgroundPace: reach * pace, jitterMs, hasStrays: strayShare > 0 });
}

/** Sets the background by the whole log, and lowers a cap to the limit that it shows, but no pace below `lowest`. */
export function review(state: State, facts: Facts, lowest?: number): State {
  const log = facts.log(state.logSince);
  const { limit, background } = estimateFor(state, log, facts);
  if (!limit) return { ...state, background };
  const earlier = state.caps.find(({ kind }) => kind === limit.kind);
  const lately = log.slice(-LOWERING.requests);
  const refused = lately.reduce((sum, { weight }) => sum + weight, 0) / lately.length;
  const least =
    earlier?.kind === 'pace' ? (lowest ?? earlier.count * (1 - Math.max(LOWERING.share, 2.5 * refused))) : 0;
  const isMild = log.filter(({ weight }) => weight > 0).length < MOST_STRAYS * log.length;
  const cap = earlier
    ? lowered(earlier, { ...limit, count: Math.max(least, limit.count) }, facts.now)
    : newCap(limit.kind, limit.count, { ...limit, isMild, cutAt: facts.now });
  return { ...state, caps: withCap(state.caps, cap), background };
}

function lowered(cap: Cap, limit: Estimate, now: number): Cap {
  const count = Math.min(cap.count, limit.count);
  const isCut = count < cap.count;
  return {
    ...cap,
    count,
    ceiling: Math.max(count, Math.min(limit.ceiling, isCut ? cap.count : cap.ceiling)),
    windowMs: Math.max(limit.windowMs, cap.windowMs),
    evidence: Math.max(limit.evidence, cap.isMild ? 0 : cap.evidence),
    cutAt: isCut ? now : cap.cutAt,
  };
}

/** Acts on a sample's refusals. Where no limit explains them, a cut shows whether going slower makes them rarer. */
export function afterRefusals(before: State, facts: Facts): State {
  const state = review(before, facts);
  const pace = paceOf(state.caps);
  if (facts.sample.refused === 0) return state;
  if (!pace) return firstCut(state, facts);
  const lately = facts.log(Math.max(state.logSince, pace.cutAt)).slice(-LOWERING.requests);
  const share = lately.filter(({ weight }) => weight > 0).length / LOWERING.requests;
  const isMany = share > MANY_REFUSED + state.strayShare && facts.now > pace.cutAt + SECOND_MS;
  // What was sent before a cut still counts against the server's window for a while.
  const settleMs = share > 2 * MOST_STRAYS ? Math.min(SECOND_MS, pace.windowMs) : pace.windowMs;
  const isDue = isMany || (state.strayShare === 0 && facts.now > pace.cutAt + settleMs);
  const kept = isMany ? 1 - share : CUT.step ** (facts.hasPeers ? 2 : 1);
  const cap = {
    ...pace,
    count: kept * pace.count,
    ceiling: pace.count,
    // If a deep cut leaves fewer refusals it has helped, so the small cuts are counted from it.
    ...(isMany && { top: kept * pace.count, deepFrom: pace.deepFrom ?? pace.top }),
    cutAt: facts.now,
    probeAt: facts.served + PATIENCE.afterCut,
  };
  return undone(state, pace, facts) ?? (isDue && kept > 0 ? { ...state, caps: withCap(state.caps, cap) } : state);
}

function firstCut(state: State, { served, now, log }: Facts): State {
  const { background, strayShare, nextCutAt } = state;
  const isMany =
    shareOf(background) > 2 * Math.max(strayShare, USUAL_STRAYS) + USUAL_STRAYS && background.runs > 2 * FEWEST_RUNS;
  if (background.runs < FEWEST_RUNS || (served < nextCutAt && !isMany)) return state;
  const accepted = log(state.logSince).filter(({ weight }) => weight === 0);
  // The fastest of the latest stretches, as pauses have slowed the others.
  const count = 0.95 * Math.max(...[100, 200, 300].map((back) => rateOf(accepted.slice(-back).slice(0, 100))));
  // The cut lasts until six more runs of refusals would have come.
  const probeAt = served + Math.min(PATIENCE.confirmed, (6 * background.sent) / background.runs);
  const cap = newCap('pace', count, { isMild: true, windowMs: SECOND_MS, cutAt: now, probeAt });
  return Number.isFinite(count) ? { ...state, caps: withCap(state.caps, cap), nextCutAt: 4 * served } : state;
}

/** The state with the pace's cuts taken back, if they have not made refusals rarer. */
function undone(state: State, pace: Cap, facts: Facts): State | undefined {
  if (state.strayShare > 0 && !pace.isMild) return undefined;
  const { limit, background } = estimateFor(state, facts.log(state.logSince), facts, 1.2);
  const learnt = { ...state, background, strayShare: shareOf(background) };
  if (pace.isMild && !isConfirmed(pace) && !limit && state.background.runs >= 2)
    return { ...learnt, caps: state.caps.filter((cap) => cap !== pace) };
  const isFew = background.runs < MOST_STRAYS * background.sent && !facts.hasPeers && !pace.deepFrom;
  const isMany = shareOf(background) >= MANY_REFUSED;
  const top = (isMany && pace.deepFrom) || pace.top;
  const isFarUnder = pace.count < (isFew ? CUT.total : isMany ? CUT.totalIfMany : CUT.totalIfMore) * top;
  if (state.strayShare > 0 || background.runs < FEWEST_RUNS || !isFarUnder) return undefined;
  // Probes take back the other half.
  const cap = newCap('pace', Math.sqrt(pace.count * top), { windowMs: pace.windowMs, isMild: pace.isMild });
  return { ...learnt, caps: withCap(state.caps, cap) };
}

/** The server refused everything for a while, and has now served a request. */
export function afterBlock(before: State, block: Block, facts: Facts): State {
  const { window, forMs, isLong, isOutage } = block;
  const { sample, served, now, namesWait } = facts;
  if (facts.wasBurst && before.caps.length === 0 && !isOutage && (isLong || shareOf(sample) > 0.5)) {
    const spread = newCap('spread', 1, { evidence: EVIDENCE.confirming, refusedProbes: 1 });
    return { ...before, logSince: now, caps: [scheduled(spread, served)] };
  }
  // A window that no probe has confirmed gives way to a better explanation.
  const guess = before.caps.find(
    (cap) => cap.kind === 'window' && cap.refusedProbes === 0 && (isLong || block.isBucket),
  );
  const state = { ...before, caps: before.caps.filter((cap) => cap !== guess) };
  const log = facts.log(state.logSince);
  const accepted = log.filter(({ weight }) => weight === 0);
  const pace = paceOf(state.caps);
  const withPace = (count: number, known: Partial<Cap>): State => ({
    ...state,
    background: NO_TALLY,
    caps: withCap(state.caps, newCap('pace', count, { evidence: EVIDENCE.fitted, cutAt: now, ...known })),
  });

  // The guess was refused long before it was full again, so the server has only shown what it takes on average.
  if (guess && block.taken < 0.7 * guess.count && !isOutage)
    return withPace((SECOND_MS * accepted.length) / (now - (log[0]?.sentAt ?? 0)), {
      windowMs: guess.windowMs,
    });
  if (window && window.windowMs >= SHORTEST_FILLED_MS && !facts.hasPeers) {
    const cap = newCap('window', window.count, {
      evidence: EVIDENCE.confirming,
      windowMs: window.windowMs,
      tooShortMs: forMs,
    });
    const next = { ...state, caps: withCap(state.caps, cap) };
    return { ...next, background: estimateFor(next, log, facts).background };
  }
  const refused = log.length - accepted.length;
  const count = window ? paceFor(window, facts.jitterMs) : Number.NaN;
  const isPlain = refused > accepted.length / 4 && (namesWait || refused > 4) && count > 0;
  if (pace ? state.strayShare === 0 && count < CUT.step * pace.count : isPlain) {
    const probeAt = served + (namesWait && count >= CONVINCING_COUNT ? PATIENCE.confirmed : 0);
    return withPace(count, { windowMs: window && window.count > 2 ? window.windowMs : 0, probeAt });
  }
  if (isOutage) return { ...state, logSince: now };
  const next = afterRefusals(state, facts);
  const isUnexplained =
    isLong && forMs > SHORTEST_FILLED_MS && block.average < (paceOf(next.caps)?.count ?? Number.POSITIVE_INFINITY);
  return isUnexplained && block.average > 0 ? withPace(block.average, { windowMs: forMs }) : next;
}
