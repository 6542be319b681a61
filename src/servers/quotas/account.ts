import { needOf, type Quota, type Tokens } from '../../job/signals.js';
import { isServers } from '../../limiter/server-counters.js';
import { LONGEST_WAY_MS } from '../history.js';
import type { Flight, Traffic } from '../traffic.js';
import { Lifetime } from './lifetime.js';
import { RESET_PADDING_MS, type Reset, ResetKind } from './reset.js';

interface Report {
  remaining: number;
  heardAt: number;
  /** There is more by `resetAt`, and surely none before `earliestAt` unless it refills. */
  resetAt: number;
  earliestAt: number;
  refillPerMs: number;
}

export interface Shortage {
  /** When there is room for one start at least. */
  opensAt: number;
  /** When there is room without a reset, by what refills or by our own starts' age. */
  reckonedAt: number;
  /** A start from this time on may take the room that the reset makes. */
  takenFrom: number;
  /** Whether the server said so itself, rather than the requests in flight accounting for the rest. */
  certain: boolean;
}

/** One reply's word on a quota. */
export interface Word {
  quota: Quota;
  remaining: number;
  reset: Reset | undefined;
  flight: Flight;
  now: number;
  isRefusal: boolean;
  retryAfterMs: number | undefined;
}

/** A quota as the user would give it. */
export interface Announced {
  limit: number;
  windowMs: number;
}

/** Where a server gives no reset, as with a leaky bucket, ask again after this long. */
const UNKNOWN_RESET_MS = 1000;
const ROUND_WINDOWS_MS = [1, 10, 60, 300, 900, 3600, 86_400].map((seconds) => 1000 * seconds);

function roundWindowNear(ms: number, toleranceMs: number): number | undefined {
  return ROUND_WINDOWS_MS.find((round) => Math.abs(ms - round) <= toleranceMs);
}

/** The period of a limit that the user gave with this very count. */
function givenWindowMs({ permit }: Flight, limit: number): number | undefined {
  return permit.charges.find(({ counter, cost }) => cost === 1 && counter.count === limit && !isServers(counter))
    ?.counter.periodMs;
}

/** What remains of one announced quota, from replies that are stale and out of order. */
export class Account {
  /** When the latest request that has been answered was started. */
  private latestStart = Number.NEGATIVE_INFINITY;
  /** The replies since then. The server counted one of them last, so the lowest of them is safe to go by. */
  private reports: Report[] = [];
  private readonly kind = new ResetKind();
  private readonly lifetime: Lifetime;
  private refillPerMs = 0;
  /** Whether half of it or more has been seen used. */
  hasRunLow = false;
  /** The reply with the longest reset, which rounding bends least. */
  private longest = { resetMs: 0, used: 1 };

  constructor(
    public quota: Quota,
    private readonly traffic: Traffic,
  ) {
    this.lifetime = new Lifetime(traffic.history);
  }

  get refills(): boolean {
    return (this.kind.seen ?? (this.quota.untilFull ? 'full' : 'window')) === 'full';
  }

  /** The reply that leaves least. */
  get lowest(): Report {
    return this.reports.reduce((a, b) =>
      b.remaining < a.remaining || (b.remaining === a.remaining && b.resetAt > a.resetAt) ? b : a,
    );
  }

  /** Its window, where the evidence carries it. */
  get announced(): Announced | undefined {
    const { limit, windowMs: statedMs } = this.quota;
    const { windowMs: guessMs = 0, trust, wasDoubted, isStretched } = this.lifetime;
    if (!limit) return undefined;
    let windowMs = statedMs;
    if (this.refills) windowMs ||= roundWindowNear(this.fillMs, this.fillMs / 20);
    else if (trust !== 'guessed' && !isStretched) windowMs ||= guessMs;
    else if (this.kind.seen && !wasDoubted && guessMs >= 60_000) windowMs ||= roundWindowNear(guessMs, 2000);
    return windowMs ? { limit, windowMs } : undefined;
  }

  /** The best guess at its window, however thin the evidence. */
  get likelyWindowMs(): number | undefined {
    if (this.refills) return this.announced?.windowMs ?? this.fillMs;
    const { resetMs, used } = this.longest;
    // Early in a window, the reset is nearly all of it.
    const earlyMs = used <= (this.quota.limit ?? 0) / 4 && resetMs > 0 ? Math.ceil(resetMs / 1000) * 1000 : undefined;
    const { windowMs = earlyMs } = this.lifetime;
    return windowMs && Math.min(windowMs, earlyMs ?? windowMs);
  }

  get longestResetMs(): number {
    return this.longest.resetMs;
  }

  private get fillMs(): number {
    return ((this.quota.limit ?? 0) * this.longest.resetMs) / this.longest.used;
  }

  record(word: Word): void {
    const { quota, remaining, reset, flight, now, isRefusal, retryAfterMs } = word;
    this.quota = quota;
    this.hasRunLow ||= remaining <= (quota.limit ?? 0) / 2;
    if (!isRefusal) this.learn(word);
    else if (remaining < 1) this.lifetime.doubt();

    let resetAt = (reset?.latestAt ?? now + (quota.windowMs ?? UNKNOWN_RESET_MS)) + RESET_PADDING_MS;
    let earliestAt = reset?.earliestAt ?? now;
    const missing = (quota.limit ?? 0) - remaining;
    // A refusal's reset is often the time until the next start, so it says nothing of the speed.
    if (reset && missing > 0 && (!isRefusal || (this.refillPerMs === 0 && quota.untilFull)))
      this.refillPerMs = missing / Math.max(1, resetAt - now);
    // Replies in one window name one reset, so the earliest that any of them rounded it up to holds.
    for (const earlier of this.refills ? [] : this.reports) {
      if (now >= earlier.earliestAt || earliestAt > earlier.resetAt) continue;
      [resetAt, earliestAt] = [Math.min(resetAt, earlier.resetAt), Math.max(earliestAt, earlier.earliestAt)];
    }
    this.latestStart = Math.max(this.latestStart, flight.startedAt);
    this.reports = this.reports.filter(({ heardAt }) => heardAt > this.latestStart);
    this.reports.push({ remaining, heardAt: now, resetAt, earliestAt, refillPerMs: this.refillPerMs });
    if (isRefusal && retryAfterMs !== undefined)
      for (const report of this.reports) report.resetAt = Math.min(report.resetAt, now + retryAfterMs);
  }

  /** A reply that doesn't mention the quota may still have drawn on it. */
  draw(tokens: Tokens): void {
    for (const report of this.reports) report.remaining -= needOf(this.quota, tokens);
  }

  /** Nothing if it can pay for one more start, with `peers` times our own requests in flight. */
  shortage(tokens: Tokens, peers: number, now: number): Shortage | undefined {
    const reported = this.reportedShortage(tokens, peers, now);
    if (!reported || !this.quota.limit) return reported;
    // Slow replies can make a bucket's window look shorter than the time that it takes to fill.
    if (this.refills && (this.lifetime.windowMs ?? 0) < 0.95 * this.fillMs) return reported;
    const notBefore = this.refills || this.lifetime.isResetApart ? now : this.lowest.earliestAt;
    const agedAt = Math.max(this.lifetime.opensAt(this.quota.limit) + 1, notBefore);
    if (agedAt <= now) return undefined;
    return {
      ...reported,
      opensAt: Math.min(agedAt, reported.opensAt),
      reckonedAt: Math.min(agedAt, reported.reckonedAt),
    };
  }

  /** The start is in flight already. */
  noteStart(flight: Flight): void {
    if (this.lifetime.trust === 'guessed') return;
    const { remaining, resetAt } = this.lowest;
    if (remaining < this.traffic.inFlight.requests && (flight.startedAt < resetAt || flight.beside > 0))
      this.lifetime.noteEarly(flight);
  }

  private reportedShortage(tokens: Tokens, peers: number, now: number): Shortage | undefined {
    const { quota, refills } = this;
    const { inFlight } = this.traffic;
    const need = needOf(quota, tokens);
    const wanted = need + peers * inFlight[quota.unit === 'requests' ? 'requests' : (quota.counts ?? 'total')];
    let worst: Shortage | undefined;
    for (const { remaining, heardAt, resetAt, earliestAt, refillPerMs } of this.reports) {
      if (remaining >= wanted) continue;
      const canRefill = refills && refillPerMs > 0 && wanted <= (quota.limit ?? 0);
      const refilledAt = canRefill ? heardAt + (wanted - remaining) / refillPerMs : Number.POSITIVE_INFINITY;
      if (refilledAt <= now) continue;
      const opensAt = Math.min(refilledAt, resetAt);
      if (!worst || opensAt > worst.opensAt)
        worst = {
          opensAt,
          reckonedAt: refilledAt,
          takenFrom: earliestAt - LONGEST_WAY_MS,
          certain: remaining < need && (!refills || wanted === need),
        };
    }
    return worst;
  }

  private learn({ quota, remaining, reset, flight, now }: Word): void {
    const { limit, unit, resetMs = 0, windowMs } = quota;
    if (!limit) return;
    const used = limit - remaining;
    if (reset) this.kind.note({ used, reset }, now);
    if (resetMs > this.longest.resetMs && used > 0) this.longest = { resetMs, used };
    if (unit === 'requests')
      this.lifetime.note(quota, limit, Math.ceil(used), reset, flight, windowMs || givenWindowMs(flight, limit));
  }
}
