import type { Quota } from '../../job/signals.js';
import type { StartHistory } from '../history.js';
import type { InFlightRequest } from '../traffic.js';
import type { Reset } from './reset.js';

const SECOND_MS = 1000;
const ROUND_MS = 5 * SECOND_MS;

/**
 * How far the estimated window is trusted.
 * - `guessed`: replies have yet to confirm it, so it is not used.
 * - `likely`: one request at a time may rely on it.
 * - `sure`: all requests may rely on it.
 */
type Trust = 'guessed' | 'likely' | 'sure';

/**
 * Estimates the window of an announced quota: how long a request counts against it. Waiting for the announced reset
 * wastes time, since a rounded reset can be a second late and a reply is a round trip old. Once the window is known,
 * our own start times say when there is room again, whether the window slides, is fixed or refills.
 */
export class WindowEstimator {
  windowMs: number | undefined;
  trust: Trust = 'guessed';
  /** Whether a reply has ever shown more use than our own requests explain. */
  wasContradicted = false;
  /**
   * Whether the latest reset time does not match the requests that still count. NestJS, for example, counts in a
   * sliding window, but reports the reset of a fixed one.
   */
  isResetUnrelated = false;
  /** The upper and lower bounds on the window, from the resets in replies. */
  private mostMs = Number.POSITIVE_INFINITY;
  private leastMs = 0;
  /** The latest estimate that proved too short. */
  private disprovedMs = 0;
  /** How many requests had left the window when a reply last contradicted the estimate. */
  private agedAtContradiction = 0;
  /** The latest request that was sent because the estimate had room, before the server had reported room. */
  private earlyRequest: InFlightRequest | undefined;
  private hasGoneEarly = false;
  /** Whether every reset timestamp so far was a multiple of five seconds. */
  private resetsOnMultiplesOfFive = true;

  constructor(private readonly history: StartHistory) {}

  /**
   * Whether contradictions have made the estimate longer than the resets allow. It is then safe to use, but not to
   * suggest to the user.
   */
  get isStretched(): boolean {
    return this.disprovedMs >= this.mostMs;
  }

  /** When the next request has room according to the estimate. Infinity if the estimate may not be relied on now. */
  opensAt(limit: number): number {
    if (
      this.windowMs === undefined ||
      this.trust === 'guessed' ||
      (this.trust === 'likely' && this.earlyRequest?.inFlight)
    )
      return Number.POSITIVE_INFINITY;
    return this.history.opensAt(limit, this.windowMs);
  }

  /** Records that a request was sent because the estimate had room, before the server had reported any. */
  noteEarly(request: InFlightRequest): void {
    this.earlyRequest = request;
    this.hasGoneEarly = true;
  }

  /** Updates the estimate and its trust from one reply. `statedMs` is the window that the server or the user gave. */
  note(
    quota: Quota,
    limit: number,
    used: number,
    reset: Reset | undefined,
    request: InFlightRequest,
    statedMs: number | undefined,
  ): void {
    if (reset) this.tightenBounds(quota, used, reset, request);
    if ((quota.resetDate ?? 0) % ROUND_MS !== 0) this.resetsOnMultiplesOfFive = false;
    const isStated = statedMs !== undefined && statedMs > Math.max(this.disprovedMs, this.leastMs);
    const windowMs = isStated ? statedMs : this.guess(quota);
    if (windowMs === undefined) return;
    if (isStated && this.windowMs === undefined) this.trust = 'likely';
    if (this.trust === 'sure' && windowMs < (this.windowMs ?? 0)) this.trust = 'likely';
    this.windowMs = windowMs;

    const live = this.history.countAfter(request.start.sentAt - windowMs);
    const aged = this.history.total - live;
    this.isResetUnrelated = reset !== undefined && used > this.history.countAfter(reset.earliestAt - windowMs);
    if (used > live) {
      this.distrust();
      this.agedAtContradiction = aged;
    } else if (this.trust === 'guessed') {
      // A count that only a sliding window explains is proof enough. Waiting for more would cost a whole window.
      const enough = this.isResetUnrelated && !this.wasContradicted ? 1 : Math.min(limit, Math.max(2, limit / 2));
      if (aged - this.agedAtContradiction >= enough) this.trust = 'likely';
    } else if (this.trust === 'likely' && request === this.earlyRequest) {
      this.trust = 'sure';
    }
  }

  /** Stops trusting the estimate. If a request had relied on it, the estimate is also marked as too short. */
  distrust(): void {
    if (this.hasGoneEarly) this.disprovedMs = this.windowMs ?? 0;
    this.hasGoneEarly = false;
    this.wasContradicted = true;
    this.trust = 'guessed';
  }

  /** Tightens the bounds on the window. A reset is at most one window after the oldest request that still counts. */
  private tightenBounds(
    { resetMs = 0, resetDate }: Quota,
    used: number,
    reset: Reset,
    { start, othersInFlight }: InFlightRequest,
  ): void {
    const { starts } = this.history;
    // The time until a reset is never longer than the window.
    this.leastMs = Math.max(this.leastMs, reset.earliestAt - (start.repliedAt ?? reset.earliestAt));
    if (used <= 1) {
      const mostMs = resetDate === undefined ? resetMs : reset.latestAt - start.sentAt;
      this.leastMs = Math.max(this.leastMs, resetMs - reset.grainMs - (resetDate === undefined ? 0 : SECOND_MS));
      // If a window is aligned to the clock, the reply to its first request gives only the time that is left of it. An
      // upper bound from such a reply is too low, so the bound may have to rise.
      this.mostMs = this.mostMs <= this.leastMs ? Math.max(mostMs, this.leastMs) : Math.min(this.mostMs, mostMs);
      return;
    }
    const oldest = starts[starts.lastIndexOf(start) - othersInFlight - (used - 1)];
    const mostMs = oldest ? reset.latestAt - oldest.sentAt : Number.POSITIVE_INFINITY;
    if (mostMs > this.leastMs) this.mostMs = Math.min(this.mostMs, mostMs);
  }

  /**
   * Picks a window within the bounds. Windows are nearly always whole seconds. With timestamps for resets, a result
   * like 9 s or 59 s is rounded up, and so is 4 s if all resets fell on multiples of five seconds.
   */
  private guess({ resetDate }: Quota): number | undefined {
    if (!Number.isFinite(this.mostMs)) return undefined;
    const wholeMs = Math.floor(this.mostMs / SECOND_MS) * SECOND_MS;
    const narrowedMs = this.mostMs > this.leastMs ? this.mostMs : Math.ceil(this.leastMs / SECOND_MS) * SECOND_MS;
    const windowMs = Math.max(this.disprovedMs + SECOND_MS, wholeMs > this.leastMs ? wholeMs : narrowedMs);
    if (resetDate === undefined || (windowMs + SECOND_MS) % ROUND_MS !== 0) return windowMs;
    return windowMs > ROUND_MS || this.resetsOnMultiplesOfFive ? windowMs + SECOND_MS : windowMs;
  }
}
