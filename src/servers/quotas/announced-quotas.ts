import { needOf, type Quota, type Signals, type Tokens } from '../../job/signals.js';
import type { InFlightRequest, Traffic } from '../traffic.js';
import { type AnnouncedLimit, QuotaTracker, type Shortage } from './quota-tracker.js';
import type { ServerClock } from './reset.js';

/**
 * A server may state its limit, but not how much remains. Requests are then evenly spaced, unless the window is longer
 * than this: spreading a day's quota evenly could make even a short list take hours.
 */
const MAX_PACED_WINDOW_MS = 60_000;
const MAX_TRACKERS = 32;
/** Two reports of the same reset can differ by this much through rounding. */
const SAME_RESET_MS = 2100;

/**
 * All the quotas that a server announces in its headers for one scope (the requests that share a quota), with a tracker
 * for each.
 */
export class AnnouncedQuotas {
  readonly trackers = new Map<string, QuotaTracker>();
  /** The limit of a server that states its count and window, but not what remains. */
  private stated: (AnnouncedLimit & { name: string }) | undefined;

  constructor(
    private readonly traffic: Traffic,
    private readonly serverClock: ServerClock,
  ) {}

  get isEmpty(): boolean {
    return this.trackers.size === 0 && this.gapMs === 0;
  }

  /** The shortest gap between starts that a stated limit calls for, or 0. */
  get gapMs(): number {
    const { stated } = this;
    return stated && stated.windowMs <= MAX_PACED_WINDOW_MS ? (1.05 * stated.windowMs) / stated.limit : 0;
  }

  /** The tightest quota of requests whose window is known. */
  get announced(): AnnouncedLimit | undefined {
    const all = [...this.trackers.values()].map((each) =>
      each.quota.unit === 'requests' ? each.announced : undefined,
    );
    return [...all, this.stated].reduce((a, b) => (b && (!a || b.limit / b.windowMs < a.limit / a.windowMs) ? b : a));
  }

  /** How many requests of this cost the quotas allow per millisecond on average, by the best guess at their windows. */
  perMs(tokens: Tokens): number {
    const rates = [...this.trackers.values()].map(({ quota, announced, likelyWindowMs, longestResetMs }) => {
      const { limit, remaining = 0, resetMs = 0 } = quota;
      const windowMs = announced?.windowMs || likelyWindowMs || longestResetMs || resetMs;
      return (limit ?? remaining) / needOf(quota, tokens) / windowMs;
    });
    return Math.min(1 / this.gapMs, ...rates.filter((rate) => rate >= 0));
  }

  /** Updates the quotas from one reply's headers. */
  record({ quotas, date, retryAfterMs }: Signals, request: InFlightRequest, now: number, isRefusal: boolean): void {
    const { sentAt } = request.start;
    if (date !== undefined) this.serverClock.note(date, sentAt, now);
    for (const [name, tracker] of this.trackers) {
      if (quotas.some((quota) => quota.name === name && quota.remaining !== undefined)) continue;
      // An error with no quota headers comes from something in front of the server, and says nothing about the quotas.
      if (isRefusal && quotas.length === 0) continue;
      if (request.startedAt >= tracker.lowest.resetAt) this.trackers.delete(name);
      else tracker.draw(request.tokens);
    }
    for (const quota of quotas) {
      const { name, unit, remaining, limit = 0, windowMs } = quota;
      if (remaining === undefined) {
        if (unit === 'requests' && limit >= 1 && windowMs) this.stated = { name, limit, windowMs };
        continue;
      }
      let tracker = this.trackers.get(name);
      if (!tracker && this.trackers.size >= MAX_TRACKERS) continue;
      if (!tracker || tracker.quota.limit !== quota.limit) tracker = new QuotaTracker(quota, this.traffic);
      this.trackers.set(name, tracker);
      const reset =
        quota.resetMs === undefined ? undefined : this.serverClock.resetOf(quota, date !== undefined, sentAt, now);
      tracker.record({ quota, remaining, reset, request, now, isRefusal, retryAfterMs });
    }
  }

  noteStart(request: InFlightRequest): void {
    for (const tracker of this.trackers.values()) tracker.noteStart(request);
  }

  /** The shortage that holds back the next request, if any. Of several, the one that lasts longest. */
  shortage(tokens: Tokens, peers: number, now: number): Shortage | undefined {
    let worst: Shortage | undefined;
    for (const tracker of this.trackers.values()) {
      const shortage = tracker.shortage(tokens, peers, now);
      if (shortage && (!worst || shortage.opensAt > worst.opensAt)) worst = shortage;
    }
    return worst;
  }

  /** Whether any of a reply's `quotas` matches a known quota by name and limit. */
  knows(quotas: readonly Quota[]): boolean {
    return quotas.some(
      (quota) => this.trackerOf(quota) || (quota.name === this.stated?.name && quota.limit === this.stated.limit),
    );
  }

  /**
   * Whether a reply could come from the same counter on the server as a known quota, with up to `slack` requests
   * between the two readings.
   */
  isNear(quotas: readonly Quota[], slack: number, now: number): boolean {
    const isClose = (quota: Quota): boolean => {
      const { remaining = 0, resetMs } = quota;
      const lowest = this.trackerOf(quota)?.lowest;
      if (!lowest || Math.abs(lowest.remaining - remaining) > slack) return false;
      return (
        resetMs === undefined ||
        Math.abs(now + resetMs - lowest.resetAt) <= SAME_RESET_MS ||
        (this.trackerOf(quota)?.refills ?? false)
      );
    };
    return quotas.some((quota) => quota.unit === 'requests' && isClose(quota));
  }

  /**
   * Whether a reply shows more remaining than an earlier reply did, with no reset between them. It must then come from
   * another counter.
   */
  contradicts(quotas: readonly Quota[], { startedAt }: InFlightRequest, now: number): boolean {
    return quotas.some((quota) => {
      const tracker = this.trackerOf(quota);
      if (!tracker || tracker.refills) return false;
      const { remaining, repliedAt, earliestAt } = tracker.lowest;
      return repliedAt <= startedAt && now < earliestAt && (quota.remaining ?? 0) > Math.max(0, remaining);
    });
  }

  private trackerOf({ name, limit }: Quota): QuotaTracker | undefined {
    const tracker = this.trackers.get(name);
    return tracker?.quota.limit === limit ? tracker : undefined;
  }
}
