import { needOf, type Quota, type Tokens } from '../../job/signals.js';
import { isServerCounter } from '../../limiter/server-counters.js';
import { MAX_TRANSIT_MS } from '../history.js';
import type { InFlightRequest, Traffic } from '../traffic.js';
import { RESET_PADDING_MS, type Reset, ResetKindDetector } from './reset.js';
import { WindowEstimator } from './window-estimator.js';

/** What one reply said remains of the quota. */
interface Report {
  remaining: number;
  repliedAt: number;
  /** The quota has more room by `resetAt`, and certainly none before `earliestAt` unless it refills steadily. */
  resetAt: number;
  earliestAt: number;
  refillPerMs: number;
}

/** Says that a quota has no room for the next request, and when it will have. */
export interface Shortage {
  /** When there is room for at least one request. */
  opensAt: number;
  /** When there is room without waiting for the reset: through refill, or because our own requests leave the window. */
  predictedAt: number;
  /** A request that starts from this time on may use up the room that the reset makes. */
  takenFrom: number;
  /**
   * True if the server itself reported too little. False if the shortage arises only from counting the requests in
   * flight.
   */
  certain: boolean;
}

/** What one reply said about a quota, and the circumstances of that reply. */
export interface QuotaReading {
  quota: Quota;
  remaining: number;
  reset: Reset | undefined;
  request: InFlightRequest;
  now: number;
  isRefusal: boolean;
  retryAfterMs: number | undefined;
}

/** A quota as a count per window, which is how `--limit` would give it. */
export interface AnnouncedLimit {
  limit: number;
  windowMs: number;
}

/** If a server gives no reset time, as with a leaky bucket, try again after this long. */
const UNKNOWN_RESET_MS = 1000;
const ROUND_WINDOWS_MS = [1, 10, 60, 300, 900, 3600, 86_400].map((seconds) => 1000 * seconds);

function roundWindowNear(ms: number, toleranceMs: number): number | undefined {
  return ROUND_WINDOWS_MS.find((round) => Math.abs(ms - round) <= toleranceMs);
}

/** The period of a user's limit that has the same count as the quota. It is probably the quota's window. */
function givenWindowMs({ permit }: InFlightRequest, limit: number): number | undefined {
  return permit.charges.find(({ counter, cost }) => cost === 1 && counter.count === limit && !isServerCounter(counter))
    ?.counter.periodMs;
}

/**
 * Tracks what remains of one quota that a server announces in its headers, and when there will be more. Replies are
 * stale by the time they come, and may come out of order.
 */
export class QuotaTracker {
  /** The latest start time among the requests that have been answered. */
  private latestStart = Number.NEGATIVE_INFINITY;
  /**
   * What the replies that came after `latestStart` reported. Any one of their requests may be the last that the server
   * counted, so only the lowest `remaining` among them is safe to rely on.
   */
  private reports: Report[] = [];
  private readonly kind = new ResetKindDetector();
  private readonly windowEstimator: WindowEstimator;
  private refillPerMs = 0;
  /** Whether half or more of the quota has been seen used. */
  hasRunLow = false;
  /**
   * The longest time until a reset that a reply has given, and how much of the quota was used then. The longest is kept
   * because rounding distorts it least.
   */
  private longest = { resetMs: 0, used: 1 };

  constructor(
    public quota: Quota,
    private readonly traffic: Traffic,
  ) {
    this.windowEstimator = new WindowEstimator(traffic.history);
  }

  /** Whether the quota refills steadily like a token bucket, as opposed to resetting when a window ends. */
  get refills(): boolean {
    return (this.kind.seen ?? (this.quota.untilFull ? 'full' : 'window')) === 'full';
  }

  /** The current report with the least remaining. */
  get lowest(): Report {
    return this.reports.reduce((a, b) =>
      b.remaining < a.remaining || (b.remaining === a.remaining && b.resetAt > a.resetAt) ? b : a,
    );
  }

  /** The quota's count and window, if the evidence for the window is strong enough. */
  get announced(): AnnouncedLimit | undefined {
    const { limit, windowMs: statedMs } = this.quota;
    const { windowMs: guessMs = 0, trust, wasContradicted, isStretched } = this.windowEstimator;
    if (!limit) return undefined;
    let windowMs = statedMs;
    if (this.refills) windowMs ||= roundWindowNear(this.fillMs, this.fillMs / 20);
    else if (trust !== 'guessed' && !isStretched) windowMs ||= guessMs;
    else if (this.kind.seen && !wasContradicted && guessMs >= 60_000) windowMs ||= roundWindowNear(guessMs, 2000);
    return windowMs ? { limit, windowMs } : undefined;
  }

  /** The best guess at the quota's window, however weak the evidence. */
  get likelyWindowMs(): number | undefined {
    if (this.refills) return this.announced?.windowMs ?? this.fillMs;
    const { resetMs, used } = this.longest;
    // Early in a window, the time until the reset is nearly the whole window.
    const earlyMs = used <= (this.quota.limit ?? 0) / 4 && resetMs > 0 ? Math.ceil(resetMs / 1000) * 1000 : undefined;
    const { windowMs = earlyMs } = this.windowEstimator;
    return windowMs && Math.min(windowMs, earlyMs ?? windowMs);
  }

  get longestResetMs(): number {
    return this.longest.resetMs;
  }

  /** For a bucket, how long it takes to refill from empty. */
  private get fillMs(): number {
    return ((this.quota.limit ?? 0) * this.longest.resetMs) / this.longest.used;
  }

  record(reading: QuotaReading): void {
    const { quota, remaining, reset, request, now, isRefusal, retryAfterMs } = reading;
    this.quota = quota;
    this.hasRunLow ||= remaining <= (quota.limit ?? 0) / 2;
    if (!isRefusal) this.learn(reading);
    else if (remaining < 1) this.windowEstimator.distrust();

    let resetAt = (reset?.latestAt ?? now + (quota.windowMs ?? UNKNOWN_RESET_MS)) + RESET_PADDING_MS;
    let earliestAt = reset?.earliestAt ?? now;
    const missing = (quota.limit ?? 0) - remaining;
    // A refusal's reset is often only the time until the next request is allowed, so it doesn't show the refill rate.
    if (reset && missing > 0 && (!isRefusal || (this.refillPerMs === 0 && quota.untilFull)))
      this.refillPerMs = missing / Math.max(1, resetAt - now);
    // Replies in the same window name the same reset, each rounded up, so the earliest of those times is the most
    // exact.
    for (const earlier of this.refills ? [] : this.reports) {
      if (now >= earlier.earliestAt || earliestAt > earlier.resetAt) continue;
      [resetAt, earliestAt] = [Math.min(resetAt, earlier.resetAt), Math.max(earliestAt, earlier.earliestAt)];
    }
    this.latestStart = Math.max(this.latestStart, request.startedAt);
    this.reports = this.reports.filter(({ repliedAt }) => repliedAt > this.latestStart);
    this.reports.push({ remaining, repliedAt: now, resetAt, earliestAt, refillPerMs: this.refillPerMs });
    if (isRefusal && retryAfterMs !== undefined)
      for (const report of this.reports) report.resetAt = Math.min(report.resetAt, now + retryAfterMs);
  }

  /** Deducts a request whose reply didn't mention this quota, since the server may have counted the request anyway. */
  draw(tokens: Tokens): void {
    for (const report of this.reports) report.remaining -= needOf(this.quota, tokens);
  }

  /**
   * The shortage that holds back the next request, or undefined if the quota has room for it. Our own requests in
   * flight are counted `peers` times, to allow for other processes.
   */
  shortage(tokens: Tokens, peers: number, now: number): Shortage | undefined {
    const reported = this.reportedShortage(tokens, peers, now);
    if (!reported || !this.quota.limit) return reported;
    // Slow replies can make a bucket's estimated window shorter than its time to fill. Don't use the estimate then.
    if (this.refills && (this.windowEstimator.windowMs ?? 0) < 0.95 * this.fillMs) return reported;
    const notBefore = this.refills || this.windowEstimator.isResetUnrelated ? now : this.lowest.earliestAt;
    const agedAt = Math.max(this.windowEstimator.opensAt(this.quota.limit) + 1, notBefore);
    if (agedAt <= now) return undefined;
    return {
      ...reported,
      opensAt: Math.min(agedAt, reported.opensAt),
      predictedAt: Math.min(agedAt, reported.predictedAt),
    };
  }

  /**
   * Notes whether a request was sent only because the estimated window had room, before the server reported any. The
   * request must already be counted as in flight.
   */
  noteStart(request: InFlightRequest): void {
    if (this.windowEstimator.trust === 'guessed') return;
    const { remaining, resetAt } = this.lowest;
    if (remaining < this.traffic.inFlight.requests && (request.startedAt < resetAt || request.othersInFlight > 0))
      this.windowEstimator.noteEarly(request);
  }

  /** The shortage according to the server's replies alone, without the window estimate. */
  private reportedShortage(tokens: Tokens, peers: number, now: number): Shortage | undefined {
    const { quota, refills } = this;
    const { inFlight } = this.traffic;
    const need = needOf(quota, tokens);
    const wanted = need + peers * inFlight[quota.unit === 'requests' ? 'requests' : (quota.counts ?? 'total')];
    let worst: Shortage | undefined;
    for (const { remaining, repliedAt, resetAt, earliestAt, refillPerMs } of this.reports) {
      if (remaining >= wanted) continue;
      const canRefill = refills && refillPerMs > 0 && wanted <= (quota.limit ?? 0);
      const refilledAt = canRefill ? repliedAt + (wanted - remaining) / refillPerMs : Number.POSITIVE_INFINITY;
      if (refilledAt <= now) continue;
      const opensAt = Math.min(refilledAt, resetAt);
      if (!worst || opensAt > worst.opensAt)
        worst = {
          opensAt,
          predictedAt: refilledAt,
          takenFrom: earliestAt - MAX_TRANSIT_MS,
          certain: remaining < need && (!refills || wanted === need),
        };
    }
    return worst;
  }

  private learn({ quota, remaining, reset, request, now }: QuotaReading): void {
    const { limit, unit, resetMs = 0, windowMs } = quota;
    if (!limit) return;
    const used = limit - remaining;
    if (reset) this.kind.note({ used, reset }, now);
    if (resetMs > this.longest.resetMs && used > 0) this.longest = { resetMs, used };
    if (unit === 'requests')
      this.windowEstimator.note(
        quota,
        limit,
        Math.ceil(used),
        reset,
        request,
        windowMs || givenWindowMs(request, limit),
      );
  }
}
