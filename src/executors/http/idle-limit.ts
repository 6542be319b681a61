/** A connection is not reused after this share of the idle time that its server was seen to allow. */
const SAFE_SHARE = 0.75;
/** A server that closes sooner than this has restarted, or keeps nothing alive. */
const SHORTEST_IDLE_TIMEOUT_MS = 50;
const LESSON_MS = 600_000;
/** A slower exchange is the server at work, and not the network. */
const LONGEST_ROUND_TRIP_MS = 500;
/** undici closes a connection after this, unless `Keep-Alive` says otherwise. */
const LONGEST_PROOF_MS = 4000;
/** Gaps between requests vary, so a proof is for a somewhat longer one than was seen. */
const PROOF_ROOM = 1.125;

/** How long one server lets a connection idle, as far as it has been seen. */
export class IdleLimit {
  private closes: { afterMs: number; seenAt: number } | undefined;
  private longestOpenMs = 0;
  /** At most this. A server's timer starts before its reply has come, and a request takes time to reach it. */
  private roundTripMs = LONGEST_ROUND_TRIP_MS;

  noteExchange(tookMs: number): void {
    this.roundTripMs = Math.min(this.roundTripMs, tookMs);
  }

  /** A connection was still open after idling for this long. */
  noteOpen(idleMs: number): void {
    this.longestOpenMs = Math.max(this.longestOpenMs, idleMs);
  }

  noteClose(afterMs: number, now: number): void {
    if (afterMs < SHORTEST_IDLE_TIMEOUT_MS) return;
    this.closes = { afterMs, seenAt: now };
    this.longestOpenMs = afterMs;
  }

  /** For a request that can be sent again: any idle time, unless the server was seen to close. */
  likelyMs(now: number): number {
    return SAFE_SHARE * (this.closesAfterMs(now) ?? Number.POSITIVE_INFINITY);
  }

  /** For a request that can't: only an idle time that the server was seen to allow. */
  provenMs(now: number): number {
    const seenMs = Math.min(SAFE_SHARE * this.longestOpenMs, this.likelyMs(now)) - this.roundTripMs;
    return Math.max(seenMs, SAFE_SHARE * SHORTEST_IDLE_TIMEOUT_MS);
  }

  /** How long a connection must stay open to prove `idleMs` safe. Nothing, where waiting would teach nothing. */
  proofFor(idleMs: number, now: number): number | undefined {
    const proofMs = (PROOF_ROOM * (idleMs + this.roundTripMs)) / SAFE_SHARE;
    return proofMs < (this.closesAfterMs(now) ?? LONGEST_PROOF_MS) ? proofMs : undefined;
  }

  private closesAfterMs(now: number): number | undefined {
    return this.closes && now - this.closes.seenAt < LESSON_MS ? this.closes.afterMs : undefined;
  }
}
