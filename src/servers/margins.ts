import { type Charge, isOnGrid } from '../limiter/counter.js';
import { isEvenPace, isServers } from '../limiter/server-counters.js';
import type { Permit } from '../scheduler/permit.js';
import { isNearlyFull } from './pace/bursts.js';

const SAMPLES = 64;
const FEWEST_SAMPLES = 8;
/** A server's clock may count whole milliseconds. */
const CLOCK_GRAIN_MS = 1;
const STRETCH = 8;
/** How many replies a wider margin lasts at first, and how many times longer each next time. */
const WIDER = { replies: 1000, growth: 10, mostShare: 0.25 };

function isWindow(charge: Charge): boolean {
  const { counter } = charge;
  return counter.kind !== 'pause' && !isOnGrid(counter) && !isServers(counter) && !isEvenPace(charge);
}

/** Fits the margin to the link to one origin: narrower where round trips are steady, wider after jitter was refused. */
export class Margins {
  private readonly samples: number[] = [];
  private count = 0;
  private fastestMs = Number.POSITIVE_INFINITY;
  /** How long requests took from their permit to their socket, which is part of every gap. */
  private readonly leads: number[] = [];
  /** How far the slow round trips, and the middle half of them, lie apart. */
  private spread: { wideMs: number; middleMs: number; leadMs: number } | undefined;
  /** When the wider margin has covered a whole window. */
  private widenedAt = 0;
  /** The margin of windows after a refusal, and the count of replies until which it is kept, or is not tried again. */
  private wider = { ms: 0, until: 0, replies: WIDER.replies };

  /** Both are false where the user chose the margin. Other processes would wait out a stretched one in full. */
  constructor(
    private mayShrink: boolean,
    private readonly mayStretch: boolean,
  ) {}

  /**
   * Takes a round trip, and gives the time by which the server had surely counted it. A reply as quick as the quickest
   * was not held up on its way, so the time that every trip takes comes off.
   */
  seenBy({ grantedAt, sentAt = grantedAt }: Permit, answeredAt: number): number {
    const tripMs = answeredAt - sentAt;
    this.leads[this.count % SAMPLES] = sentAt - grantedAt;
    this.samples[this.count++ % SAMPLES] = tripMs;
    this.fastestMs = Math.min(this.fastestMs, tripMs);
    if (this.count % (this.count < SAMPLES ? FEWEST_SAMPLES / 2 : SAMPLES) === 0 && this.count >= FEWEST_SAMPLES)
      this.measure();
    if (!this.mayShrink || !this.spread) return answeredAt;
    return answeredAt - Math.max(0, this.fastestMs - this.spread.wideMs - CLOCK_GRAIN_MS);
  }

  /** How far the latest round trips lie apart. */
  get jitterMs(): number {
    return Math.max(0, Math.max(0, ...this.samples) - this.fastestMs);
  }

  /** The same, leaving out the rare stall. */
  get usualJitterMs(): number {
    return this.spread ? 1.1 * Math.max(0, this.spread.wideMs) : this.jitterMs;
  }

  /** The quickest of a few round trips was still held up a little. */
  get shortestTripMs(): number {
    return this.count === 0 ? 0 : Math.max(0, this.fastestMs * (1 - 0.2 / Math.sqrt(this.count)) - CLOCK_GRAIN_MS);
  }

  marginMs(charge: Charge): number {
    const { ms, until } = this.wider;
    if (ms > 0 && this.count < until && isWindow(charge))
      return Math.max(charge.marginMs, Math.min(ms, WIDER.mostShare * charge.counter.periodMs));
    if (!isEvenPace(charge)) return charge.marginMs;
    // The next start is due before a slow reply comes, so a gap has only past round trips to go by. Half of their
    // spread is on the way there.
    if (this.mayShrink && this.spread && this.fastestMs > charge.marginMs) {
      return Math.min(charge.marginMs, this.spread.middleMs / 2 - this.spread.leadMs);
    }
    // Where nearly every reply ends the margin early, a late one was held up, and waiting for it costs next to nothing.
    const isQuick = this.mayStretch && this.fastestMs + (this.spread?.wideMs ?? 0) < 2 * charge.marginMs;
    return charge.marginMs * (isQuick ? STRETCH : 1);
  }

  /** Jitter can tip a start over a limit. If a wider margin is refused too, it was a stray. */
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
    const leadMs = Math.min(CLOCK_GRAIN_MS, Float64Array.from(this.leads).sort()[this.leads.length >> 1] ?? 0);
    this.spread = { wideMs: share(0.9) - this.fastestMs, middleMs: share(0.75) - share(0.25), leadMs };
  }
}
