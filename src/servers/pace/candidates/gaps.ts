// Candidate limits (hypotheses about the server) that come down to a minimum gap between requests, and candidates for
// caps that were confirmed earlier.

import { arrivedBy, type Start } from '../../history.js';
import { type Cap, paceCap, SECOND_MS } from '../caps.js';
import type { Entry, Log } from '../log.js';
import { bucketsAt } from './buckets.js';
import { ageOf, type Candidate, opensAtOf, PRIORS, RATES, type RunConditions, smoothStep } from './candidate.js';

/** The prior weight of a cap that was confirmed earlier. It is so high that disproving the cap takes a few requests. */
const CONFIRMED_PRIOR = 1e4;
/** A start may be this late, and a server's clock this coarse. */
const TIMER_MS = 1;
const FIRST_BURST = 8;

/**
 * The time between a log entry and the last request before it that the server counted. Only in the first burst are
 * requests assumed to arrive out of order. Otherwise a minimum gap would explain any random refusal.
 */
function gapOf(log: Log, index: number): number {
  let { at, countedBefore } = log.entries[index] as Entry;
  if (countedBefore <= FIRST_BURST) return ageOf(log, index, 1);
  while ((log.counted[countedBefore - 1]?.sentAt ?? at) > at) countedBefore -= 1;
  return at - (log.counted[countedBefore - 1]?.sentAt ?? Number.NEGATIVE_INFINITY);
}

/** Candidates for a server that allows no burst, such as nginx's `limit_req`. */
export function* gapsOf(log: Log, { jitterMs }: RunConditions): Generator<Candidate> {
  const ages = new Float64Array(log.entries.map((_, index) => gapOf(log, index)));
  const loads = ages.map((age) => -age);
  const longestMs = log.refused.reduce(
    (most, { index }) => (Number.isFinite(ages[index]) ? Math.max(most, ages[index] as number) : most),
    0,
  );
  const latestAt = log.counted.at(-1)?.sentAt ?? 0;
  for (const { rate, prior } of RATES) {
    if (SECOND_MS / rate > 100 * longestMs + 10 * SECOND_MS) return;
    const exactMs = SECOND_MS / rate;
    // Jitter blurs the limit's edge, by about as much as round trips vary, or by some fraction of the gap. Each row is
    // a blur and its prior.
    const edges = [
      { padMs: Math.min(jitterMs + TIMER_MS, 4 * exactMs) + 0.01 * exactMs, share: 0.4 },
      { padMs: 0.035 * exactMs, share: 0.3 },
      { padMs: 0.15 * exactMs, share: 0.22 },
      { padMs: 0.7 * exactMs, share: 0.08 },
    ];
    for (const { padMs, share } of edges) {
      const gapMs = exactMs + padMs;
      const chance = (index: number): number => smoothStep((gapMs - (ages[index] as number)) / (2 * padMs));
      yield {
        cap: { kind: 'pace', count: (0.99 * SECOND_MS) / (gapMs - padMs / 10), windowMs: SECOND_MS, isStrict: true },
        prior: PRIORS.gap * prior * share,
        chance,
        opensAt: latestAt + gapMs,
        loads,
        safeLoad: -gapMs,
      };
    }
  }
}

/**
 * Candidates for a server that accepts the user's limit on average, but allows a smaller burst, or only the first
 * burst.
 */
export function* spreadsOf(log: Log, setting: RunConditions): Generator<Candidate> {
  if (!setting.spread) return;
  const { perSecond, periodMs } = setting.spread;
  const cap: Cap = { kind: 'spread', count: perSecond, windowMs: SECOND_MS };
  yield* bucketsAt(log, setting, perSecond, cap, 10 * PRIORS.spread);
  const [gapMs, secondAt] = [SECOND_MS / perSecond, (log.entries[0]?.at ?? 0) + periodMs];
  // The first burst waits for its connections, so its send times are unreliable. All that is known is that its first
  // served request had arrived by the time of the reply.
  const firstAt = arrivedBy(log.counted[0] as Start);
  const sinceLast = (index: number): number => {
    const { at, countedBefore, outcome } = log.entries[index] as Entry;
    return outcome === 'refused' && countedBefore <= 1 ? Math.max(0, at - firstAt) : ageOf(log, index, 1);
  };
  const refusedAt = log.entries[log.refused.at(-1)?.index ?? 0]?.at ?? 0;
  for (const from of [Number.NEGATIVE_INFINITY, secondAt]) {
    const chance = (index: number): number =>
      (log.entries[index] as Entry).at < from ? 0 : 0.9 * smoothStep(2 * (1 - sinceLast(index) / gapMs));
    yield { cap, prior: PRIORS.spread, chance, opensAt: refusedAt + 2 * gapMs };
  }
}

/**
 * Candidates for a cap that was confirmed earlier, by this process or another. A pace may have been found slightly too
 * low, so a faster one is added.
 */
export function confirmedCandidates(log: Log, cap: Cap): Candidate[] {
  const faster = cap.kind === 'pace' ? [confirmedCandidate(log, paceCap(1.15 * cap.count), CONFIRMED_PRIOR / 20)] : [];
  return [confirmedCandidate(log, cap, CONFIRMED_PRIOR), ...faster];
}

/** Like any candidate, this one is disproved when requests exceed it and are served. */
function confirmedCandidate(log: Log, cap: Cap, prior: number): Candidate {
  const count = Math.ceil(cap.count);
  const windowMs = (count * cap.windowMs) / cap.count;
  const widthMs = cap.kind === 'pace' ? windowMs / 2 : 1;
  const chance = (index: number): number => smoothStep((windowMs - ageOf(log, index, count)) / widthMs);
  return { cap, prior, chance, opensAt: opensAtOf(log, count, windowMs) };
}
