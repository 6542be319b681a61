import { SECOND_MS } from './window-fit.js';

/** A limit that refusals have suggested. */
export interface Cap {
  /**
   * `pace`: `count` starts a second, evenly. `window`: `count` in any `windowMs`. `inFlight`: `count` at once.
   * `spread`: the user's limits are kept as an even pace.
   */
  readonly kind: 'pace' | 'window' | 'inFlight' | 'spread';
  readonly count: number;
  /** For a pace, how long the server may take to show that it is too fast. */
  readonly windowMs: number;
  /** The lowest count, and the longest window, that were refused. */
  readonly ceiling: number;
  readonly tooShortMs: number;
  /** The log of how much likelier the refusals are with this limit than as strays. */
  readonly evidence: number;
  readonly refusedProbes: number;
  /** Whether the server refused so few without it that strays could explain them. */
  readonly isMild?: boolean;
  /** The count before it was cut, and when it was last cut. */
  readonly top: number;
  readonly cutAt: number;
  /** The count before its first deep cut. */
  readonly deepFrom?: number;
  /** How many requests are served between its probes, and the count of served requests at which the next is due. */
  readonly patience: number;
  readonly probeAt: number;
}

/** A cap as notes store it. An even one's `count` need not be whole. */
export interface Rule {
  count: number;
  windowMs: number;
  isEven: boolean;
}

/** A count or a window this close to one that was refused is good enough to stay at. */
const CLOSE_ENOUGH = 1.12;
/** How many requests are served before a probe. After each refused one it is four times as many. */
export const PATIENCE = { unconfirmed: 24, adopted: 75, afterCut: 150, confirmed: 600, most: 1200 };
/** What a window that fits a block counts for, what a refused probe adds, and what it takes to confirm a cap. */
export const EVIDENCE = { fitted: 10, refusedProbe: 2, confirming: 12 };

export function newCap(kind: Cap['kind'], count: number, known: Partial<Cap> = {}): Cap {
  const unknown = {
    windowMs: 0,
    ceiling: Number.POSITIVE_INFINITY,
    tooShortMs: 0,
    evidence: 0,
    refusedProbes: 0,
    cutAt: Number.NEGATIVE_INFINITY,
  };
  return { kind, count, top: count, patience: 0, probeAt: 0, ...unknown, ...known };
}

export function isLike(a: Cap, b: Cap): boolean {
  return a.kind === b.kind && (a.kind !== 'window' || a.windowMs === b.windowMs);
}

export function withCap(caps: readonly Cap[], cap: Cap): Cap[] {
  return [...caps.filter((other) => !isLike(other, cap)), cap];
}

/** Whether refusals are clearly rarer within it, and going just beyond it has been tried and refused. */
export function isConfirmed(cap: Cap): boolean {
  return cap.refusedProbes > 0 && cap.evidence >= (cap.isMild ? 2 : 1) * EVIDENCE.confirming && !closerCap(cap);
}

export function ruleOf({ kind, count, windowMs }: Cap): Rule | undefined {
  if (kind !== 'pace') return kind === 'window' ? { count, windowMs, isEven: false } : undefined;
  return { count: Math.max(1, count), windowMs: SECOND_MS / Math.min(1, count), isEven: true };
}

/** A rule of another run's. It is probed soon, as the limit may have risen since. */
export function capOf({ count, windowMs, isEven }: Rule, isSettled: boolean, served: number): Cap {
  const known = { evidence: EVIDENCE.confirming, refusedProbes: Number(isSettled), probeAt: served + PATIENCE.adopted };
  return isEven
    ? newCap('pace', (SECOND_MS * count) / windowMs, { ...known, windowMs: SECOND_MS })
    : newCap('window', count, { ...known, windowMs, tooShortMs: windowMs });
}

/** The cap halfway to what was refused, while that is still far off. */
export function closerCap(cap: Cap): Cap | undefined {
  const { kind, count, ceiling, windowMs, tooShortMs, refusedProbes } = cap;
  if (kind === 'pace' && ceiling < Number.POSITIVE_INFINITY && ceiling > CLOSE_ENOUGH * count)
    return { ...cap, count: Math.min(2 * count, Math.sqrt(count * ceiling)) };
  if (kind !== 'window' || refusedProbes === 0 || tooShortMs * CLOSE_ENOUGH >= windowMs) return undefined;
  // A round window is most often right, so the first try is just under it.
  const wantedMs = cap.patience > 0 ? (windowMs + tooShortMs) / 2 : 0.9 * windowMs;
  const wholeMs = Math.min(windowMs - SECOND_MS, Math.round(wantedMs / SECOND_MS) * SECOND_MS);
  return wholeMs > tooShortMs ? { ...cap, windowMs: wholeMs } : undefined;
}

/** The cap that is `step` looser. A window gets two more requests, and a spread is probed by doing without it. */
export function looserCap(cap: Cap, step: number): Cap | undefined {
  const { kind, count } = cap;
  const counts = { window: count + 2, pace: count * (1 + step), inFlight: Math.ceil(count * (1 + step)) };
  return kind === 'spread' ? undefined : { ...cap, count: counts[kind] };
}

/** Sets its next probe: at once while it is far from what was refused, and otherwise later each time. */
export function scheduled(cap: Cap, served: number): Cap {
  if (closerCap(cap) || cap.refusedProbes === 0) return { ...cap, probeAt: served };
  const least = isConfirmed(cap) ? PATIENCE.confirmed : PATIENCE.unconfirmed;
  const patience = Math.min(PATIENCE.most, Math.max(least, 4 * cap.patience));
  return { ...cap, patience, probeAt: served + patience };
}
