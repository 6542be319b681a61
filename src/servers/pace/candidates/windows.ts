import type { Start } from '../../history.js';
import { type Cap, paceCap, SECOND_MS } from '../caps.js';
import type { Entry, Log } from '../log.js';
import {
  ageOf,
  beforeOf,
  busiestOf,
  type Candidate,
  countPrior,
  countsOf,
  geometric,
  opensAtOf,
  PRIORS,
  type RunConditions,
  smoothStep,
} from './candidate.js';

/** The window lengths that people usually choose, in seconds. */
const ROUND_WINDOWS_S = [2, 5, 10, 15, 30, 60, 300, 600, 900, 1800, 3600, 7200, 21_600, 86_400];
const RARER_WINDOWS_S = [3, 4, 6, 20, 45, 90, 120, 180, 1200];
/**
 * The fraction of fixed windows that are aligned to a clock and not to their first request, and so may end at any time.
 */
const CLOCK_ALIGNED_SHARE = 0.1;

/**
 * For each entry, how many requests were counted in its fixed window. A window opens with the first request after the
 * previous window has ended.
 */
function fixedCountsOf({ entries }: Log, windowMs: number): Uint32Array {
  const counts = new Uint32Array(entries.length);
  let [first, endsAt] = [0, Number.NEGATIVE_INFINITY];
  entries.forEach(({ at, countedBefore, overtakenBy }, index) => {
    if (at >= endsAt) [first, endsAt] = [countedBefore, at + windowMs];
    counts[index] = countedBefore + overtakenBy - first;
  });
  return counts;
}

/**
 * The likely sizes of a window: the `most` counts at which refusals were commonest, and their neighbours. A count is
 * left out if more than twice as many requests have been seen in one window.
 */
function fullCounts(log: Log, counts: Uint32Array, most: number): number[] {
  const least = busiestOf(counts) / 2;
  const times = new Map<number, number>();
  for (const { index } of log.refused)
    times.set(counts[index] as number, (times.get(counts[index] as number) ?? 0) + 1);
  const likely = [...times].filter(([count]) => count > 1 && count >= least).sort((a, b) => b[1] - a[1] || b[0] - a[0]);
  return [...new Set(likely.slice(0, most).flatMap(([count]) => [count - 1, count, count + 1]))].filter(
    (count) => count > 1,
  );
}

/**
 * For each entry, the chance that a fixed window refuses it. The window opens with its first request, or by a clock,
 * and its count then restarts from zero.
 */
function fixedChances({ entries, counted }: Log, count: number, windowMs: number, padMs: number): Float32Array {
  const chances = new Float32Array(entries.length);
  let [first, endsAt, previousAt, turns] = [0, Number.NEGATIVE_INFINITY, 0, 0];
  for (let index = 0; index < entries.length; index++) {
    const entry = entries[index] as Entry;
    const { at, outcome } = entry;
    const countedBefore = beforeOf(entry, count);
    const slidesAt =
      countedBefore < count ? Number.NEGATIVE_INFINITY : (counted[countedBefore - count] as Start).sentAt + windowMs;
    const isFull = countedBefore - first >= count;
    if (at < slidesAt + padMs) {
      // With each new window it is less certain when the window ends, until a refusal shows that again.
      const unsure = Math.min(windowMs > SECOND_MS ? 0.01 : 0.8, 0.002 * turns ** 2);
      const full = isFull
        ? smoothStep((endsAt + padMs - at) / (2 * padMs)) * (1 - (CLOCK_ALIGNED_SHARE * (at - previousAt)) / windowMs)
        : 0;
      chances[index] = (1 - unsure) * full + (at < slidesAt ? (2 * unsure) / (count + 2) : 0);
      if (outcome === 'refused' && turns > 1) [first, endsAt, turns] = [countedBefore - count, slidesAt, 1];
    }
    if (outcome !== 'refused' && (isFull || at >= endsAt))
      [first, endsAt, turns] = [countedBefore, at + windowMs, turns + 1];
    previousAt = at;
  }
  return chances;
}

/**
 * The candidate for a sliding-window counter, as in HAProxy: fixed windows that add a fading share of the previous
 * window, and count refused requests too.
 */
function* weightedOf({ entries, refused }: Log, count: number, windowMs: number, prior: number): Generator<Candidate> {
  if (Math.abs((refused[0]?.index ?? 0) - count) > 2) return;
  let [openedAt, previous, current] = [entries[0]?.at ?? 0, 0, 0];
  const chances = entries.map(({ at }) => {
    for (; at >= openedAt + windowMs; openedAt += windowMs) [previous, current] = [current, 0];
    current += 1;
    // Servers round the previous window's share down.
    return smoothStep(current + previous * (1 - (at - openedAt) / windowMs) - count - (previous > 0 ? 0.5 : 0));
  });
  const fadedAt = (ahead: number, beside: number): number => windowMs * (1 - (count - 1 - beside) / ahead);
  const opensAt = openedAt + (current < count - 1 ? fadedAt(previous, current) : windowMs + fadedAt(current, 0));
  yield {
    cap: paceCap((0.97 * SECOND_MS * count) / windowMs),
    prior,
    chance: (index: number): number => chances[index] as number,
    opensAt,
  };
}

/**
 * Candidates for windows of one length. A one-second window is kept as an even pace, which suits every kind of server
 * and loses little.
 */
function* ofLength(
  log: Log,
  { jitterMs, hasPeers }: RunConditions,
  windowMs: number,
  prior: number,
  isRound: boolean,
): Generator<Candidate> {
  const padMs = 2 + Math.min(jitterMs, windowMs / 10);
  const fixed = isRound ? fullCounts(log, fixedCountsOf(log, windowMs), 2) : [];
  for (const count of new Set([...fullCounts(log, countsOf(log, windowMs), isRound ? 3 : 1), ...fixed])) {
    const pace = paceCap((SECOND_MS * count) / (windowMs + padMs));
    const cap: Cap =
      windowMs === SECOND_MS || hasPeers ? { ...pace, most: count } : { kind: 'window', count, windowMs };
    const chance = (index: number): number => smoothStep((windowMs + padMs - ageOf(log, index, count)) / (2 * padMs));
    const sliding = { cap, prior: (prior * countPrior(count)) / 2, chance, opensAt: opensAtOf(log, count, windowMs) };
    yield sliding;
    if (!isRound) continue;
    if (windowMs > SECOND_MS) yield* weightedOf(log, count, windowMs, sliding.prior / 4);
    const chances = fixedChances(log, count, windowMs, padMs);
    yield {
      cap,
      prior: sliding.prior,
      chance: (index: number): number => chances[index] as number,
      opensAt: sliding.opensAt,
    };
  }
}

/** Candidate limits (hypotheses about the server) of the form "N requests per window", for every plausible length. */
export function* windowsOf(log: Log, setting: RunConditions): Generator<Candidate> {
  yield* ofLength(log, setting, SECOND_MS, PRIORS.second, true);
  const spanS = ((log.entries.at(-1)?.at ?? 0) - (log.entries[0]?.at ?? 0)) / SECOND_MS;
  for (const seconds of ROUND_WINDOWS_S) {
    yield* ofLength(log, setting, SECOND_MS * seconds, (PRIORS.window * (seconds === 60 ? 2 : 1)) / 20, true);
    if (seconds > 20 * spanS + 60) break;
  }
  // Try unusual lengths only if a pause followed a refusal: nothing else can tell them from round ones.
  if (!log.refused.some(({ index }) => (log.entries[index + 1]?.at ?? 0) - (log.entries[index]?.at ?? 0) > SECOND_MS))
    return;
  for (const seconds of new Set([...RARER_WINDOWS_S, ...geometric(3, spanS, 1.08).map(Math.round)])) {
    const isRound = RARER_WINDOWS_S.includes(seconds);
    if (seconds < 2 * spanS)
      yield* ofLength(log, setting, SECOND_MS * seconds, PRIORS.window / (isRound ? 60 : 150), isRound);
  }
}
