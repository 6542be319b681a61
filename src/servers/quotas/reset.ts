import type { Quota } from '../../job/signals.js';

/** Covers a reset that was rounded down to the millisecond, and a server's timer that fires late. */
export const RESET_PADDING_MS = 15;
const SECOND_MS = 1000;

/** When a reset is, on our clock, and what a run of them can be compared by. */
export interface Reset {
  earliestAt: number;
  latestAt: number;
  /** How far the server may have rounded it up. */
  grainMs: number;
  /** The time left, but for a constant, and how far off that may be beyond the grain. */
  leftMs: number;
  blurMs: number;
}

/** How far a server's clock is ahead of ours. A `Date` has whole seconds, but a run of them narrows it. */
export class ServerClock {
  private least = Number.NEGATIVE_INFINITY;
  private most = Number.POSITIVE_INFINITY;

  note(date: number, sentAt: number, heardAt: number): void {
    const [least, most] = [date - heardAt, date + SECOND_MS - sentAt];
    // A clock was set, or another machine answered.
    const agrees = least <= this.most && most >= this.least;
    this.least = agrees ? Math.max(this.least, least) : least;
    this.most = agrees ? Math.min(this.most, most) : most;
  }

  /** `hasDate` says that this reply has been noted. */
  resetOf({ resetMs = 0, resetDate }: Quota, hasDate: boolean, sentAt: number, heardAt: number): Reset {
    const grainMs = (resetDate ?? resetMs) % SECOND_MS === 0 ? SECOND_MS : 1;
    if (resetDate === undefined || !hasDate) {
      return {
        earliestAt: sentAt + resetMs - grainMs,
        latestAt: heardAt + resetMs,
        grainMs,
        leftMs: resetMs,
        blurMs: 0,
      };
    }
    const [earliestAt, latestAt] = [resetDate - grainMs - this.most, resetDate - this.least];
    return { earliestAt, latestAt, grainMs, leftMs: resetDate - heardAt, blurMs: heardAt - sentAt };
  }
}

interface Sample {
  used: number;
  reset: Reset;
}

/**
 * Tells the end of a window from the time until a bucket is full. Before a reset has come, more use puts the second
 * off and leaves the first where it is.
 */
export class ResetKind {
  /** Nothing until replies have shown it. */
  seen: 'window' | 'full' | undefined;
  private anchor: Sample | undefined;

  note(sample: Sample, heardAt: number): void {
    const { anchor } = this;
    if (!anchor || heardAt >= anchor.reset.earliestAt) {
      this.anchor = sample;
      return;
    }
    const moreUsed = sample.used - anchor.used;
    // A slow reply may speak of the time before a reset that has come since.
    if (moreUsed <= 0 || heardAt >= sample.reset.earliestAt) return;
    const grownMs = sample.reset.leftMs - anchor.reset.leftMs;
    const noiseMs =
      Math.max(sample.reset.grainMs, anchor.reset.grainMs) +
      sample.reset.blurMs +
      anchor.reset.blurMs +
      RESET_PADDING_MS;
    const leastUnitMs = (anchor.reset.earliestAt - heardAt) / Math.max(1, anchor.used);
    if (grownMs > noiseMs) this.seen = 'full';
    else if (grownMs + noiseMs < (moreUsed - 1) * leastUnitMs) this.seen = 'window';
  }
}
