import { needOf, type Quota, type Signals, type Tokens } from '../../job/signals.js';
import type { Flight, Traffic } from '../traffic.js';
import { Account, type Announced, type Shortage } from './account.js';
import type { ServerClock } from './reset.js';

/** Spreading a day's quota evenly would leave a short list idle. */
const LONGEST_PACED_WINDOW_MS = 60_000;
const MOST_ACCOUNTS = 32;
/** Two words on one reset can be this far apart, by rounding. */
const SAME_RESET_MS = 2100;

/** The quotas that one scope announces. */
export class QuotaBook {
  readonly accounts = new Map<string, Account>();
  /** From a server that gives its limit and window, but not what remains. */
  private stated: (Announced & { name: string }) | undefined;

  constructor(
    private readonly traffic: Traffic,
    private readonly serverClock: ServerClock,
  ) {}

  get isEmpty(): boolean {
    return this.accounts.size === 0 && this.gapMs === 0;
  }

  /** The shortest gap between starts that a stated limit calls for, or 0. */
  get gapMs(): number {
    const { stated } = this;
    return stated && stated.windowMs <= LONGEST_PACED_WINDOW_MS ? (1.05 * stated.windowMs) / stated.limit : 0;
  }

  /** The tightest quota of requests whose window is known. */
  get announced(): Announced | undefined {
    const all = [...this.accounts.values()].map((each) =>
      each.quota.unit === 'requests' ? each.announced : undefined,
    );
    return [...all, this.stated].reduce((a, b) => (b && (!a || b.limit / b.windowMs < a.limit / a.windowMs) ? b : a));
  }

  /** How many such requests a millisecond its quotas allow on average, by the best guess at their windows. */
  perMs(tokens: Tokens): number {
    const rates = [...this.accounts.values()].map(({ quota, announced, likelyWindowMs, longestResetMs }) => {
      const { limit, remaining = 0, resetMs = 0 } = quota;
      const windowMs = announced?.windowMs || likelyWindowMs || longestResetMs || resetMs;
      return (limit ?? remaining) / needOf(quota, tokens) / windowMs;
    });
    return Math.min(1 / this.gapMs, ...rates.filter((rate) => rate >= 0));
  }

  record({ quotas, date, retryAfterMs }: Signals, flight: Flight, now: number, isRefusal: boolean): void {
    const { sentAt } = flight.start;
    if (date !== undefined) this.serverClock.note(date, sentAt, now);
    for (const [name, account] of this.accounts) {
      if (quotas.some((quota) => quota.name === name && quota.remaining !== undefined)) continue;
      // An error with no quota headers comes from something in front of the server, and says nothing of them.
      if (isRefusal && quotas.length === 0) continue;
      if (flight.startedAt >= account.lowest.resetAt) this.accounts.delete(name);
      else account.draw(flight.tokens);
    }
    for (const quota of quotas) {
      const { name, unit, remaining, limit = 0, windowMs } = quota;
      if (remaining === undefined) {
        if (unit === 'requests' && limit >= 1 && windowMs) this.stated = { name, limit, windowMs };
        continue;
      }
      let account = this.accounts.get(name);
      if (!account && this.accounts.size >= MOST_ACCOUNTS) continue;
      if (!account || account.quota.limit !== quota.limit) account = new Account(quota, this.traffic);
      this.accounts.set(name, account);
      const reset =
        quota.resetMs === undefined ? undefined : this.serverClock.resetOf(quota, date !== undefined, sentAt, now);
      account.record({ quota, remaining, reset, flight, now, isRefusal, retryAfterMs });
    }
  }

  noteStart(flight: Flight): void {
    for (const account of this.accounts.values()) account.noteStart(flight);
  }

  /** The quota that can't pay for one more start. Of several, the one that lasts longest. */
  shortage(tokens: Tokens, peers: number, now: number): Shortage | undefined {
    let worst: Shortage | undefined;
    for (const account of this.accounts.values()) {
      const shortage = account.shortage(tokens, peers, now);
      if (shortage && (!worst || shortage.opensAt > worst.opensAt)) worst = shortage;
    }
    return worst;
  }

  /** Whether a reply speaks of a quota that is in this book. */
  knows(quotas: readonly Quota[]): boolean {
    return quotas.some(
      (quota) => this.accountOf(quota) || (quota.name === this.stated?.name && quota.limit === this.stated.limit),
    );
  }

  /** Whether a reply could be of the very same count, with up to `slack` starts between them. */
  isNear(quotas: readonly Quota[], slack: number, now: number): boolean {
    const isClose = (quota: Quota): boolean => {
      const { remaining = 0, resetMs } = quota;
      const lowest = this.accountOf(quota)?.lowest;
      if (!lowest || Math.abs(lowest.remaining - remaining) > slack) return false;
      return (
        resetMs === undefined ||
        Math.abs(now + resetMs - lowest.resetAt) <= SAME_RESET_MS ||
        (this.accountOf(quota)?.refills ?? false)
      );
    };
    return quotas.some((quota) => quota.unit === 'requests' && isClose(quota));
  }

  /** Whether a reply leaves more than an earlier one did, with no reset between them. */
  contradicts(quotas: readonly Quota[], { startedAt }: Flight, now: number): boolean {
    return quotas.some((quota) => {
      const account = this.accountOf(quota);
      if (!account || account.refills) return false;
      const { remaining, heardAt, earliestAt } = account.lowest;
      return heardAt <= startedAt && now < earliestAt && (quota.remaining ?? 0) > Math.max(0, remaining);
    });
  }

  private accountOf({ name, limit }: Quota): Account | undefined {
    const account = this.accounts.get(name);
    return account?.quota.limit === limit ? account : undefined;
  }
}
