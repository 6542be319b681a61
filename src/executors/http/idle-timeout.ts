/** A connection is reused only within this fraction of the idle time that its server was seen to allow. */
const SAFE_FRACTION = 0.75;
/** A close sooner than this is not an idle timeout: the server has restarted, or does not keep connections alive. */
const MIN_IDLE_TIMEOUT_MS = 50;
/** How long an observed idle timeout is remembered. */
const OBSERVATION_TTL_MS = 600_000;
/** Caps the round-trip estimate. A slower response reflects the server's work, and not the network. */
const MAX_ROUND_TRIP_MS = 500;
/** undici closes an idle connection after this, unless `Keep-Alive` says otherwise, so no probe can be longer. */
const MAX_PROBE_MS = 4000;
/** Gaps between requests vary, so a probe tests a somewhat longer gap than the one that was seen. */
const PROBE_MARGIN = 1.125;

/**
 * Estimates how long one server keeps an idle connection open, so that a request is not sent on a connection that the
 * server is just closing.
 */
export class IdleTimeoutEstimator {
  private lastClose: { afterMs: number; seenAt: number } | undefined;
  private longestOpenMs = 0;
  /**
   * An upper bound on the round trip. The server sees a connection as idle for this much longer than we do: its timer
   * starts before its reply arrives, and the next request takes time to reach it.
   */
  private roundTripMs = MAX_ROUND_TRIP_MS;

  noteExchange(tookMs: number): void {
    this.roundTripMs = Math.min(this.roundTripMs, tookMs);
  }

  /** Records that a connection was still open after being idle for this long. */
  noteOpen(idleMs: number): void {
    this.longestOpenMs = Math.max(this.longestOpenMs, idleMs);
  }

  /** Records that the server closed a connection that had been idle for `afterMs`. */
  noteClose(afterMs: number, now: number): void {
    if (afterMs < MIN_IDLE_TIMEOUT_MS) return;
    this.lastClose = { afterMs, seenAt: now };
    this.longestOpenMs = afterMs;
  }

  /** The longest safe idle time for a retryable request. Unlimited, unless an idle timeout has been observed. */
  likelyMs(now: number): number {
    return SAFE_FRACTION * (this.closesAfterMs(now) ?? Number.POSITIVE_INFINITY);
  }

  /** The longest safe idle time for a request that can't be retried: one that the server was seen to allow. */
  provenMs(now: number): number {
    const seenMs = Math.min(SAFE_FRACTION * this.longestOpenMs, this.likelyMs(now)) - this.roundTripMs;
    return Math.max(seenMs, SAFE_FRACTION * MIN_IDLE_TIMEOUT_MS);
  }

  /** How long a connection must stay open to show that `idleMs` is safe. Undefined if it would be closed first. */
  probeMsFor(idleMs: number, now: number): number | undefined {
    const probeMs = (PROBE_MARGIN * (idleMs + this.roundTripMs)) / SAFE_FRACTION;
    return probeMs < (this.closesAfterMs(now) ?? MAX_PROBE_MS) ? probeMs : undefined;
  }

  private closesAfterMs(now: number): number | undefined {
    return this.lastClose && now - this.lastClose.seenAt < OBSERVATION_TTL_MS ? this.lastClose.afterMs : undefined;
  }
}
