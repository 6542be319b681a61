import { type Charge, isOnGrid } from '../limiter/counter.js';
import { isEvenPace, isServerCounter } from '../limiter/server-counters.js';
import type { Permit } from '../scheduler/permit.js';
import { isNearlyFull } from './pace/bursts.js';

const SAMPLES = 64;
const MIN_SAMPLES = 8;
/** A server's clock may count whole milliseconds. */
const CLOCK_GRAIN_MS = 1;
/** The factor by which an even pace's margin grows when replies are quick. */
const STRETCH = 8;
/**
 * A widened margin lasts for `replies` replies the first time, and `growth` times longer each further time. It is at
 * most `mostShare` of the window.
 */
const WIDER = { replies: 1000, growth: 10, mostShare: 0.25 };

function isWindow(charge: Charge): boolean {
  const { counter } = charge;
  return counter.kind !== 'pause' && !isOnGrid(counter) && !isServerCounter(counter) && !isEvenPace(charge);
}

/**
 * Adapts the safety margin to the round-trip times of one origin. The margin is the extra time for which a start counts
 * against a limit, because the request reaches the server some time after it is sent. It shrinks when round trips are
 * steady, and grows after a refusal that jitter may have caused.
 */
export class Margins {
  /** The latest round-trip times, as a ring buffer. */
  private readonly samples: number[] = [];
  private count = 0;
  private fastestMs = Number.POSITIVE_INFINITY;
  /** How long the latest requests took from their permit to their socket. That delay is already part of every gap. */
  private readonly writeDelays: number[] = [];
  /**
   * The spread of the samples. `wideMs`: from the fastest round trip to the 90th percentile. `middleMs`: the
   * interquartile range. `writeDelayMs`: the median write delay.
   */
  private spread: { wideMs: number; middleMs: number; writeDelayMs: number } | undefined;
  /** When the widened margin has been in force for a whole window. */
  private widenedAt = 0;
  /**
   * The widened margin of window limits after a refusal. Until the reply count reaches `until`, it stays in force or,
   * if it did not help (`ms` is 0), is not tried again.
   */
  private wider = { ms: 0, until: 0, replies: WIDER.replies };

  /**
   * `mayShrink` and `mayStretch` say whether the margin may become shorter or longer than its default. Both are false
   * if the user set `--margin`. `mayStretch` is also false if other processes share the `--name`, because they would
   * wait out the longer margin in full.
   */
  constructor(
    private mayShrink: boolean,
    private readonly mayStretch: boolean,
  ) {}

  /**
   * Records a round trip, and returns the time by which the server had certainly counted the request. That is earlier
   * than the reply: the minimum time that every round trip takes is subtracted.
   */
  seenBy({ grantedAt, sentAt = grantedAt }: Permit, answeredAt: number): number {
    const tripMs = answeredAt - sentAt;
    this.writeDelays[this.count % SAMPLES] = sentAt - grantedAt;
    this.samples[this.count++ % SAMPLES] = tripMs;
    this.fastestMs = Math.min(this.fastestMs, tripMs);
    if (this.count % (this.count < SAMPLES ? MIN_SAMPLES / 2 : SAMPLES) === 0 && this.count >= MIN_SAMPLES)
      this.measure();
    if (!this.mayShrink || !this.spread) return answeredAt;
    return answeredAt - Math.max(0, this.fastestMs - this.spread.wideMs - CLOCK_GRAIN_MS);
  }

  /** How much slower the slowest recent round trip was than the fastest ever. */
  get jitterMs(): number {
    return Math.max(0, Math.max(0, ...this.samples) - this.fastestMs);
  }

  /** Like `jitterMs`, but ignoring rare stalls. */
  get usualJitterMs(): number {
    return this.spread ? 1.1 * Math.max(0, this.spread.wideMs) : this.jitterMs;
  }

  /**
   * An estimate of the minimum round-trip time. It is a little below the fastest sample, since the fastest of a few
   * samples was probably still delayed.
   */
  get shortestTripMs(): number {
    return this.count === 0 ? 0 : Math.max(0, this.fastestMs * (1 - 0.2 / Math.sqrt(this.count)) - CLOCK_GRAIN_MS);
  }

  /** The margin to use for this charge, in place of its default. */
  marginMs(charge: Charge): number {
    const { ms, until } = this.wider;
    if (ms > 0 && this.count < until && isWindow(charge))
      return Math.max(charge.marginMs, Math.min(ms, WIDER.mostShare * charge.counter.periodMs));
    if (!isEvenPace(charge)) return charge.marginMs;
    // With slow replies, the next start is due before the reply comes, so the margin of a gap can only be based on past
    // round trips. Half of their spread arises on the way to the server.
    if (this.mayShrink && this.spread && this.fastestMs > charge.marginMs) {
      return Math.min(charge.marginMs, this.spread.middleMs / 2 - this.spread.writeDelayMs);
    }
    // With quick replies, nearly every reply ends the margin early. A late reply then means that the request was
    // delayed, and waiting for it costs almost nothing.
    const isQuick = this.mayStretch && this.fastestMs + (this.spread?.wideMs ?? 0) < 2 * charge.marginMs;
    return charge.marginMs * (isQuick ? STRETCH : 1);
  }

  /**
   * Widens the margin after a refusal, since jitter can push a request over a limit. If a request is refused with the
   * wider margin too, jitter was not the cause, and the margin goes back.
   */
  noteRefusal({ charges, readings, grantedAt }: Permit, now: number): void {
    const tight = charges.filter((charge, index) => isNearlyFull(charge, readings[index]));
    if (tight.length > 0) this.mayShrink = false;
    const { wider, count, jitterMs } = this;
    if (count < wider.until) {
      if (grantedAt > this.widenedAt) wider.ms = 0;
    } else if (charges.some((charge) => isWindow(charge) && jitterMs > charge.marginMs)) {
      this.wider = { ms: 1.5 * jitterMs, until: count + wider.replies, replies: WIDER.growth * wider.replies };
      this.widenedAt = now + Math.max(...charges.map(({ counter }) => counter.periodMs));
    }
  }

  private measure(): void {
    const sorted = Float64Array.from(this.samples).sort();
    const share = (fraction: number): number => sorted[Math.floor(fraction * (sorted.length - 1))] ?? 0;
    const writeDelayMs = Math.min(
      CLOCK_GRAIN_MS,
      Float64Array.from(this.writeDelays).sort()[this.writeDelays.length >> 1] ?? 0,
    );
    this.spread = { wideMs: share(0.9) - this.fastestMs, middleMs: share(0.75) - share(0.25), writeDelayMs };
  }
}
