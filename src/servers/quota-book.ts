import type { Quota } from '../job/signals.js';

interface Report {
  remaining: number;
  resetAt: number;
  heardAt: number;
}

interface Account {
  quota: Quota;
  /** When the latest request that has been answered was started. */
  latestStart: number;
  /** The replies since then. The server counted one of them last, so the lowest of them is safe to go by. */
  reports: Report[];
}

export interface Shortage {
  resetAt: number;
  /** Whether the server said so itself, rather than the requests in flight accounting for the rest. */
  certain: boolean;
}

/** Where a server gives no reset, as with a leaky bucket, ask again after this long. */
const UNKNOWN_RESET_MS = 1000;
/** Covers a reset that was rounded down to the millisecond, and a server's timer that fires late. */
export const RESET_PADDING_MS = 15;
/** Spreading a day's quota evenly would leave a short list idle. */
const LONGEST_PACED_WINDOW_MS = 60_000;
const MOST_ACCOUNTS = 32;

function lowest(reports: readonly Report[]): Report {
  return reports.reduce((a, b) =>
    b.remaining < a.remaining || (b.remaining === a.remaining && b.resetAt > a.resetAt) ? b : a,
  );
}

/** What remains of the quotas that one origin announces, from replies that are stale and out of order. */
export class QuotaBook {
  private readonly accounts = new Map<string, Account>();
  /** The shortest gap between starts, from a server that gives its limit and window but not what remains. */
  gapMs = 0;
  /** The tightest quota whose window is known. */
  announced: { limit: number; windowMs: number } | undefined;

  get isEmpty(): boolean {
    return this.accounts.size === 0 && this.gapMs === 0;
  }

  record(quotas: readonly Quota[], startedAt: number, tokens: number, now: number): void {
    for (const [name, account] of this.accounts) {
      if (quotas.some((quota) => quota.name === name && quota.remaining !== undefined)) continue;
      if (startedAt >= lowest(account.reports).resetAt) this.accounts.delete(name);
      // A reply that doesn't mention the quota may still have drawn on it.
      else for (const report of account.reports) report.remaining -= account.quota.unit === 'tokens' ? tokens : 1;
    }
    for (const quota of quotas) {
      this.noteWindow(quota);
      if (quota.remaining === undefined) continue;
      const account = this.accounts.get(quota.name) ?? { quota, latestStart: startedAt, reports: [] };
      if (!this.accounts.has(quota.name) && this.accounts.size >= MOST_ACCOUNTS) continue;
      this.accounts.set(quota.name, account);
      account.latestStart = Math.max(account.latestStart, startedAt);
      account.reports = account.reports.filter(({ heardAt }) => heardAt > account.latestStart);
      const resetAt = now + (quota.resetMs ?? quota.windowMs ?? UNKNOWN_RESET_MS) + RESET_PADDING_MS;
      account.reports.push({ remaining: quota.remaining, resetAt, heardAt: now });
    }
  }

  /** The quota that can't pay for one more start, given what is in flight. Of several, the one that lasts longest. */
  shortage(tokens: number, inFlight: { requests: number; tokens: number }): Shortage | undefined {
    let worst: Shortage | undefined;
    for (const { quota, reports } of this.accounts.values()) {
      const { remaining, resetAt } = lowest(reports);
      const needed = quota.unit === 'tokens' ? Math.max(1, tokens) : 1;
      if (remaining - inFlight[quota.unit] >= needed || (worst && worst.resetAt >= resetAt)) continue;
      worst = { resetAt, certain: remaining < needed };
    }
    return worst;
  }

  private noteWindow({ unit, limit, remaining, resetMs, windowMs: statedMs }: Quota): void {
    if (unit !== 'requests' || !limit) return;
    // The first request of a window is told the whole window as its reset.
    const windowMs = statedMs || (remaining === limit - 1 && resetMs !== undefined && resetMs >= 900 ? resetMs : 0);
    if (!windowMs) return;
    if (remaining === undefined && windowMs <= LONGEST_PACED_WINDOW_MS && limit >= 1)
      this.gapMs = (1.05 * windowMs) / limit;
    const known = this.announced;
    const better =
      known?.limit === limit ? windowMs < known.windowMs : !known || limit / windowMs < known.limit / known.windowMs;
    if (better) this.announced = { limit, windowMs };
  }
}
