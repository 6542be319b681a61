import { arrivedBy, type Start } from '../history.js';
import type { Margins } from '../margins.js';
import type { Streak, Traffic } from '../traffic.js';
import { fitWindow, oddWindowsMs, ROUND_WINDOWS_MS, SECOND_MS, SHORTEST_FILLED_MS, type Window } from './window-fit.js';

/** A time in which the server refused everything, and the window that would explain it. */
export interface Block {
  forMs: number;
  /** Whether it outlasted the first, short pauses. */
  isLong: boolean;
  isOutage: boolean;
  isBucket: boolean;
  window?: Window;
  /** How many were accepted since the block before, and how many a second that comes to until its end. */
  taken: number;
  average: number;
}

/** A server that blocks again after so few requests, having once taken twice as many, is a bucket that has run empty. */
const MOST_REFILLED = 8;
/** Fitting costs time for each refusal, and the first and the last few say nearly all. */
const MOST_FITTED = 4;
/** A wrong guess at a window must not cost much, so a pause is at most this many times the block so far. */
const MOST_GROWTH = 4.5;

/** Explains the times when a server refuses everything, by the window that would have done the same. */
export class Blocks {
  /** The latest block: its first refusal, its end, and the most that were accepted between two blocks. */
  private last: { since: number; endedAt: number; mostTaken: number } | undefined;

  constructor(
    private readonly traffic: Traffic,
    private readonly margins: Margins,
  ) {}

  /** When the likeliest window or bucket has room again. */
  opensAt(streak: Streak, mayBeStrays: boolean): number | undefined {
    const refillMs = this.refillMs(streak);
    if (refillMs !== undefined && !mayBeStrays)
      return Math.max(streak.since + refillMs, streak.lastAt + (streak.lastAt - streak.since) / 2);
    const fit = this.fit(streak, ROUND_WINDOWS_MS);
    const opensAt = fit && this.traffic.history.opensAt(fit.least, fit.windowMs);
    if (opensAt === undefined || !Number.isFinite(opensAt)) return undefined;
    return Math.min(opensAt, streak.lastAt + Math.max(2 * SECOND_MS, MOST_GROWTH * (streak.lastAt - streak.since)));
  }

  /** A request that was sent at `endedAt` has been accepted after this streak. */
  explain(streak: Streak, endedAt: number): Block {
    const { history } = this.traffic;
    const forMs = Math.max(streak.lastAt, ...streak.refusals.map(({ sentAt }) => sentAt)) - streak.since;
    const firstAt = this.last?.endedAt ?? history.starts[0]?.sentAt ?? endedAt;
    const windowsMs = [...ROUND_WINDOWS_MS, ...oddWindowsMs(forMs, endedAt - firstAt + SECOND_MS / 2)];
    // A block that the first try ended was too short to tell a long window from another.
    const tripsMs = (streak.tries - 1) * this.margins.shortestTripMs;
    const isShort =
      forMs - tripsMs < SECOND_MS / 2 && endedAt - streak.lastAt < 1.5 * SECOND_MS + this.margins.shortestTripMs;
    const isOutage = streak.isUnavailable === true && forMs > SHORTEST_FILLED_MS;
    const isBucket = this.refillMs(streak) !== undefined;
    const window = isBucket ? undefined : this.fit(streak, isShort ? [SECOND_MS] : windowsMs);
    const taken = this.takenBefore(streak);
    const average = (SECOND_MS * taken) / (endedAt - firstAt);
    if (!isShort || streak.askedMs || streak.length > MOST_REFILLED)
      this.last = { since: streak.since, endedAt, mostTaken: Math.max(this.last?.mostTaken ?? 0, taken) };
    return { forMs, isLong: !isShort, taken, average, isOutage, isBucket, window };
  }

  private takenBefore({ since }: Streak): number {
    const { history } = this.traffic;
    return history.indexAfter(since) - history.indexAfter((this.last?.endedAt ?? Number.NEGATIVE_INFINITY) - 1e-6);
  }

  /** If the server looks like a bucket, how long it takes to refill one start. It was empty at both blocks. */
  private refillMs(streak: Streak): number | undefined {
    const { last } = this;
    const taken = this.takenBefore(streak);
    return last && taken > 0 && taken <= Math.min(MOST_REFILLED, last.mostTaken / 2)
      ? (streak.since - last.since) / taken
      : undefined;
  }

  /** A window that follows the clock fits nothing at first. What came after the first block does. */
  private fit(streak: Streak, windowsMs: readonly number[]): (Window & { least: number }) | undefined {
    const { history } = this.traffic;
    const { shortestTripMs } = this.margins;
    const narrowed = (start: Start): Start => {
      const { sentAt, heardAt = Number.POSITIVE_INFINITY } = start;
      return { sentAt, seenAt: Math.max(sentAt, Math.min(arrivedBy(start), heardAt - shortestTripMs)) };
    };
    const answered = history.starts.filter(({ seenAt }) => Number.isFinite(seenAt)).map(narrowed);
    const sorted = streak.refusals.toSorted((a, b) => a.sentAt - b.sentAt);
    // The first of the streak may be strays, which came just before the window was full.
    const lastAcceptedAt = answered.findLast(({ sentAt }) => sentAt < streak.lastAt)?.sentAt ?? 0;
    const late = sorted.filter(({ sentAt }) => sentAt >= lastAcceptedAt);
    const refused = late.filter((_, index) => index === 0 || index >= late.length - MOST_FITTED).map(narrowed);
    const sinceLast = answered.filter(({ sentAt }) => sentAt >= (this.last?.endedAt ?? Number.POSITIVE_INFINITY));
    const longMs = windowsMs.filter((windowMs) => windowMs >= SHORTEST_FILLED_MS);
    return fitWindow({ accepted: answered, refused }, windowsMs) ?? fitWindow({ accepted: sinceLast, refused }, longMs);
  }
}
