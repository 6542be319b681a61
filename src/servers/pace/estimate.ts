// A refusal shows a limit only if going slower makes refusals rarer. This looks for a load below which they are.
import type { Cap } from './caps.js';
import { bucketLoads, gapLoads, inFlightLoads, type Sent, windowLoads } from './loads.js';
import type { Tally } from './runs.js';
import { SECOND_MS, type Window } from './window-fit.js';

/** A limit that would explain some refusals. Its `count` is known to be served, and its `ceiling` to be refused. */
export type Estimate = Pick<Cap, 'kind' | 'count' | 'ceiling' | 'windowMs' | 'evidence'>;

export interface Context {
  /** The pace that is being kept, and the fastest whose requests are part of the background. */
  pace: number;
  backgroundPace: number;
  jitterMs: number;
  hasStrays: boolean;
}

/** Refusals are more frequent from the load `from`. `served` is the highest load below that which was served. */
interface Split {
  loads: readonly number[];
  from: number;
  served: number;
  evidence: number;
}

/** The indexes of the log's requests that no limit explains yet. */
interface Open {
  accepted: number[];
  refused: number[];
}

/** The evidence that it takes to keep a pace, to slow it a little, and to halve it. */
const LEAST_EVIDENCE = { keep: 4, small: 6, deep: 9 };
/** Most servers send no strays, so a limit that explains every refusal gets this much more evidence. */
const EXPLAINS_ALL = 3;
/** What each way of counting must beat the simpler ones by. A bucket has the most ways to fit by chance. */
const HANDICAP = { pace: 0, gap: 0.5, window: 1, inFlight: 2, bucket: 5 };
/** Two buckets whose evidence differs by less are equally likely. */
const AS_LIKELY = 1;
const FEWEST_REFUSALS = 2.5;
const BUCKET_RATES = 40;
/** How many requests may overtake a refused one, and so fill the window that refuses it. */
const OVERTAKING = 16;

/** The even pace that keeps to a window, however the requests are held up on their way. */
export function paceFor({ count, windowMs }: Window, jitterMs: number): number {
  return (SECOND_MS * count) / (windowMs + Math.min(jitterMs, windowMs / 10));
}

/** The log-likelihood of so many refusals, if each request is refused with the same chance. */
function logLikelihood(refused: number, accepted: number): number {
  const part = (count: number): number => (count > 1e-9 ? count * Math.log(count / (refused + accepted)) : 0);
  return part(refused) + part(accepted);
}

/** The load, of `least` or more, from which refusals are most clearly more frequent. */
function split(log: readonly Sent[], open: Open, loads: readonly number[], handicap: number, least = 0): Split {
  const refusals = open.refused.map((index) => ({ load: loads[index] as number, weight: log[index]?.weight ?? 0 }));
  const served = new Float64Array(open.accepted.map((index) => loads[index] as number)).sort();
  const total = refusals.reduce((sum, { weight }) => sum + weight, 0);
  const low = { refused: 0, accepted: 0 };
  let [best, previous] = [{ loads, from: Number.POSITIVE_INFINITY, served: 0, evidence: 0 }, -1];
  for (const { load: from, weight } of refusals.sort((a, b) => a.load - b.load || 0)) {
    while ((served[low.accepted] ?? from) < from) low.accepted += 1;
    const [refused, accepted] = [total - low.refused, served.length - low.accepted];
    const isRising = refused * low.accepted > 2 * low.refused * accepted && refused >= FEWEST_REFUSALS;
    if (isRising && from >= least && from > previous) {
      const gain =
        logLikelihood(refused, accepted) +
        logLikelihood(low.refused, low.accepted) -
        logLikelihood(total, served.length);
      const explainsAll = low.refused < 1 && low.accepted > 1 && refused > 0.03 * accepted;
      const evidence = gain + (explainsAll ? EXPLAINS_ALL : 0) - handicap;
      if (evidence > best.evidence) best = { loads, from, served: served[low.accepted - 1] ?? 0, evidence };
    }
    [low.refused, previous] = [low.refused + weight, from];
  }
  return best;
}

/** The token bucket that fits best. It is empty at each refusal, so what was accepted between two is near its refill. */
function fitBucket(log: readonly Sent[], open: Open, jitterMs: number): (Split & Estimate) | undefined {
  const runs = open.refused.filter((index) => log[index]?.weight === 1).slice(-8);
  const between = runs
    .map((first) => log.slice(first, (runs.at(-1) ?? 0) + 1))
    .map(
      (part) =>
        (SECOND_MS * part.filter(({ weight }) => !weight).length) /
        ((part.at(-1)?.sentAt ?? 0) - (part[0]?.sentAt ?? 0)),
    )
    .filter((rate) => rate > 0 && rate < Number.POSITIVE_INFINITY);
  if (between.length === 0) return undefined;
  const [least, most] = [0.8 * Math.min(...between), 1.5 * Math.max(...between)];
  const spaced = Array.from({ length: BUCKET_RATES }, (_, step) => least * (most / least) ** (step / BUCKET_RATES));
  const fits = [...between, ...spaced].flatMap((rate) => {
    const loads = bucketLoads(log, rate);
    // A bucket never takes more than it holds. Any two times at which it ran empty fit some bucket, so it needs three.
    const empty =
      loads.reduce((size, load, index) => (log[index]?.weight ? size : Math.max(size, load)), 0) -
      (rate * jitterMs) / SECOND_MS -
      0.5;
    const ends = open.refused.filter((index) => !log[index + 1]?.weight).map((index) => loads[index] as number);
    const timesFrom = (from: number): number => ends.filter((load) => load >= from - 1).length;
    const fit = timesFrom(empty) >= 3 && split(log, open, loads, HANDICAP.bucket, empty);
    return fit && timesFrom(fit.from) >= 3 ? { ...fit, rate } : [];
  });
  const [best] = fits.sort((a, b) => b.evidence - a.evidence);
  const rates = fits.filter(({ evidence }) => best && evidence > best.evidence - AS_LIKELY).map(({ rate }) => rate);
  const ceiling = Math.max(...rates);
  return (
    best && {
      ...best,
      kind: 'pace',
      count: 0.99 * Math.min(...rates) ** 0.6 * ceiling ** 0.4,
      ceiling,
      windowMs: SECOND_MS,
    }
  );
}

/** The limit that best explains the refusals among the `open` requests. */
function likeliest(log: readonly Sent[], open: Open, context: Context): (Split & Estimate) | undefined {
  const { jitterMs, pace: kept, hasStrays } = context;
  const pace = split(
    log,
    open,
    log.map((each) => each.pace),
    HANDICAP.pace,
  );
  const gap = split(log, open, gapLoads(log), HANDICAP.gap);
  const window = split(log, open, windowLoads(log, SECOND_MS), HANDICAP.window);
  const inFlight = split(log, open, inFlightLoads(log), HANDICAP.inFlight);
  // Jitter lets some requests through that were sent too close, so a gap also goes by what was lately served.
  const fastest =
    kept < Number.POSITIVE_INFINITY
      ? kept
      : 2 * log.filter(({ weight, sentAt }) => !weight && sentAt > (log.at(-1)?.sentAt ?? 0) - SECOND_MS).length;
  const bucket = fitBucket(log, open, jitterMs);
  const candidates: Array<Split & Estimate> = [
    { ...pace, kind: 'pace', count: pace.served, ceiling: pace.from, windowMs: 0 },
    { ...gap, kind: 'pace', count: Math.min(gap.served, fastest), ceiling: gap.from, windowMs: 0 },
    {
      ...window,
      kind: 'pace',
      count: paceFor({ count: window.from, windowMs: SECOND_MS }, jitterMs),
      ceiling: Number.POSITIVE_INFINITY,
      windowMs: SECOND_MS,
    },
    { ...inFlight, kind: 'inFlight', count: inFlight.from, ceiling: inFlight.from + 1, windowMs: 0 },
    ...(bucket ? [bucket] : []),
  ];
  const neededFor = ({ kind, count }: Estimate): number => {
    const { keep, small, deep } = LEAST_EVIDENCE;
    if (kind === 'pace' && count >= kept) return keep;
    return kind === 'pace' && !hasStrays ? small + Math.min(1, Math.log2(kept / count)) * (deep - small) : deep;
  };
  return candidates
    .filter((each) => each.count > 0 && each.count < Number.POSITIVE_INFINITY && each.evidence >= neededFor(each))
    .sort((a, b) => b.evidence - a.evidence)[0];
}

/** The limit that explains the refusals which `windows` do not, and the requests that are within them all. */
export function estimate(
  log: readonly Sent[],
  windows: readonly Window[],
  context: Context,
): { limit?: Estimate; background: Tally } {
  let indexes = [...log.keys()].filter((index) => !log[index]?.isPeer);
  for (const { count, windowMs } of windows) {
    const loads = windowLoads(log, windowMs);
    indexes = indexes.filter(
      (index) => Math.max(...loads.slice(index, index + (log[index]?.weight ? OVERTAKING : 1))) < count,
    );
  }
  const open = {
    accepted: indexes.filter((index) => !log[index]?.weight),
    refused: indexes.filter((index) => log[index]?.weight),
  };
  const found = open.refused.length >= FEWEST_REFUSALS ? likeliest(log, open, context) : undefined;
  const isWithin = (index: number): boolean =>
    (log[index] as Sent).pace <= context.backgroundPace && (!found || (found.loads[index] as number) < found.from);
  const refused = open.refused.filter(isWithin);
  const runs = refused.filter((index) => log[index]?.weight === 1).length;
  const background = { sent: indexes.filter(isWithin).length, refused: refused.length, runs };
  if (!found) return { background };
  const { kind, count, ceiling, windowMs, evidence } = found;
  return { limit: { kind, count, ceiling, windowMs, evidence }, background };
}
