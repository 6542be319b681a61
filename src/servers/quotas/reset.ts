import type { Quota } from '../../job/signals.js';

/** Added to a reset, to cover rounding down to the millisecond and a server's timer that fires late. */
export const RESET_PADDING_MS = 15;
const SECOND_MS = 1000;

/** A quota's reset time, as a range on our own clock. */
export interface Reset {
  earliestAt: number;
  latestAt: number;
  /** How far the server may have rounded the reset up. */
  grainMs: number;
  /** The time left until the reset, possibly off by a constant. It is only for comparing one reset with another. */
  leftMs: number;
  /** The uncertainty of `leftMs`, in addition to `grainMs`. */
  blurMs: number;
}

/**
 * Estimates how far a server's clock is ahead of ours, to convert its reset times. A `Date` header has only whole
 * seconds, but a series of them narrows the range.
 */
export class ServerClock {
  private least = Number.NEGATIVE_INFINITY;
  private most = Number.POSITIVE_INFINITY;

  note(date: number, sentAt: number, repliedAt: number): void {
    const [least, most] = [date - repliedAt, date + SECOND_MS - sentAt];
    // If the ranges don't overlap, a clock was set or another machine answered, so start again.
    const agrees = least <= this.most && most >= this.least;
    this.least = agrees ? Math.max(this.least, least) : least;
    this.most = agrees ? Math.min(this.most, most) : most;
  }

  /** Converts a quota's reset to our clock. `hasDate` is true if this reply's `Date` has been passed to `note`. */
  resetOf({ resetMs = 0, resetDate }: Quota, hasDate: boolean, sentAt: number, repliedAt: number): Reset {
    const grainMs = (resetDate ?? resetMs) % SECOND_MS === 0 ? SECOND_MS : 1;
    if (resetDate === undefined || !hasDate) {
      return {
        earliestAt: sentAt + resetMs - grainMs,
        latestAt: repliedAt + resetMs,
        grainMs,
        leftMs: resetMs,
        blurMs: 0,
      };
    }
    const [earliestAt, latestAt] = [resetDate - grainMs - this.most, resetDate - this.least];
    return { earliestAt, latestAt, grainMs, leftMs: resetDate - repliedAt, blurMs: repliedAt - sentAt };
  }
}

interface Sample {
  used: number;
  reset: Reset;
}

/**
 * Detects what a server's reset means: the end of a window, or the time until a token bucket is full. Further use
 * postpones the time until a bucket is full, but leaves the end of a window where it is.
 */
export class ResetKindDetector {
  /** Undefined until replies have shown which kind it is. */
  seen: 'window' | 'full' | undefined;
  private anchor: Sample | undefined;

  note(sample: Sample, repliedAt: number): void {
    const { anchor } = this;
    if (!anchor || repliedAt >= anchor.reset.earliestAt) {
      this.anchor = sample;
      return;
    }
    const moreUsed = sample.used - anchor.used;
    // A slow reply may describe the time before a reset that has happened since.
    if (moreUsed <= 0 || repliedAt >= sample.reset.earliestAt) return;
    const grownMs = sample.reset.leftMs - anchor.reset.leftMs;
    const noiseMs =
      Math.max(sample.reset.grainMs, anchor.reset.grainMs) +
      sample.reset.blurMs +
      anchor.reset.blurMs +
      RESET_PADDING_MS;
    const leastUnitMs = (anchor.reset.earliestAt - repliedAt) / Math.max(1, anchor.used);
    if (grownMs > noiseMs) this.seen = 'full';
    else if (grownMs + noiseMs < (moreUsed - 1) * leastUnitMs) this.seen = 'window';
  }
}
