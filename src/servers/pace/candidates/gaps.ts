import { arrivedBy, type Start } from '../../history.js';
import { type Cap, paceCap, SECOND_MS } from '../caps.js';
import type { Entry, Log } from '../log.js';
import { bucketsAt } from './buckets.js';
import { ageOf, type Candidate, opensAtOf, PRIORS, RATES, ramp, type Setting } from './candidate.js';

/** What was confirmed before counts for so much that it takes a few requests to disprove. */
const TOLD_PRIOR = 1e4;
/** A start may be this late, and a server's clock this coarse. */
const TIMER_MS = 1;
const FIRST_BURST = 8;

/** The time since the counted request before it. A gap would fit any stray that was moved, so only a first burst's are. */
function gapOf(log: Log, index: number): number {
  let { at, before } = log.entries[index] as Entry;
  if (before <= FIRST_BURST) return ageOf(log, index, 1);
  while ((log.counted[before - 1]?.sentAt ?? at) > at) before -= 1;
  return at - (log.counted[before - 1]?.sentAt ?? Number.NEGATIVE_INFINITY);
}

/** A server that takes no burst, as nginx's `limit_req`. */
export function* gapsOf(log: Log, { jitterMs }: Setting): Generator<Candidate> {
  const ages = Float64Array.from(log.entries.keys(), (index) => gapOf(log, index));
  const longestMs = log.refused.reduce(
    (most, { index }) => (Number.isFinite(ages[index]) ? Math.max(most, ages[index] as number) : most),
    0,
  );
  const latestAt = log.counted.at(-1)?.sentAt ?? 0;
  for (const { rate, prior } of RATES) {
    if (SECOND_MS / rate > 100 * longestMs + 10 * SECOND_MS) return;
    const exactMs = SECOND_MS / rate;
    // Jitter blurs the limit's edge, by about as much as round trips vary, or by some share of the gap.
    const edges = [
      [Math.min(jitterMs + TIMER_MS, 4 * exactMs) + 0.01 * exactMs, 0.4],
      [0.035 * exactMs, 0.3],
      [0.15 * exactMs, 0.22],
      [0.7 * exactMs, 0.08],
    ] as const;
    for (const [padMs, share] of edges) {
      const gapMs = exactMs + padMs;
      const chance = (index: number): number => ramp((gapMs - (ages[index] as number)) / (2 * padMs));
      yield {
        cap: { ...paceCap((0.99 * SECOND_MS) / (gapMs - padMs / 10)), isStrict: true },
        prior: PRIORS.gap * prior * share,
        chance,
        opensAt: latestAt + gapMs,
      };
    }
  }
}

/** A server that keeps the user's limit on average, but takes a smaller burst, or only the first. */
export function* spreadsOf(log: Log, setting: Setting): Generator<Candidate> {
  if (!setting.spread) return;
  const { perSecond, periodMs } = setting.spread;
  const cap: Cap = { kind: 'spread', count: perSecond, windowMs: SECOND_MS };
  yield* bucketsAt(log, setting, perSecond, cap, 10 * PRIORS.spread);
  const [gapMs, secondAt] = [SECOND_MS / perSecond, (log.entries[0]?.at ?? 0) + periodMs];
  // The first burst waits for its connections, so all that is known is that its first served request came by its reply.
  const firstAt = arrivedBy(log.counted[0] as Start);
  const sinceLast = (index: number): number => {
    const { at, before, outcome } = log.entries[index] as Entry;
    return outcome === 'refused' && before <= 1 ? Math.max(0, at - firstAt) : ageOf(log, index, 1);
  };
  const refusedAt = log.entries[log.refused.at(-1)?.index ?? 0]?.at ?? 0;
  for (const from of [Number.NEGATIVE_INFINITY, secondAt]) {
    const chance = (index: number): number =>
      (log.entries[index] as Entry).at < from ? 0 : 0.9 * ramp(2 * (1 - sinceLast(index) / gapMs));
    yield { cap, prior: PRIORS.spread, chance, opensAt: refusedAt + 2 * gapMs };
  }
}

/** A cap that another process has confirmed. A pace may have been found a little too low, so a faster one is added. */
export function toldCandidates(log: Log, cap: Cap): Candidate[] {
  const faster = cap.kind === 'pace' ? [toldCandidate(log, paceCap(1.15 * cap.count), TOLD_PRIOR / 20)] : [];
  return [toldCandidate(log, cap, TOLD_PRIOR), ...faster];
}

/** Going beyond it and being served disproves it, as it does any other. */
function toldCandidate(log: Log, cap: Cap, prior: number): Candidate {
  const count = Math.ceil(cap.count);
  const windowMs = (count * cap.windowMs) / cap.count;
  const widthMs = cap.kind === 'pace' ? windowMs / 2 : 1;
  const chance = (index: number): number => ramp((windowMs - ageOf(log, index, count)) / widthMs);
  return { cap, prior, chance, opensAt: opensAtOf(log, count, windowMs) };
}
