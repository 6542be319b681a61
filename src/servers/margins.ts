import { burstOf, type Charge, isOnGrid } from '../limiter/counter.js';
import { isServers } from '../limiter/server-counters.js';
import type { Permit } from '../scheduler/permit.js';

const SAMPLES = 64;
const FEWEST_SAMPLES = 8;
/** A server's clock may count whole milliseconds. */
const CLOCK_GRAIN_MS = 1;
const STRETCH = 8;
/** How many replies a wider margin lasts at first, and how many times longer whenever it is needed again. */
const WIDER_FOR = 1000;
const WIDER_AGAIN = 10;

type Guard = 'gap' | 'window';

function guardOf({ counter }: Charge): Guard | undefined {
  if (counter.kind === 'pause' || isOnGrid(counter) || isServers(counter)) return undefined;
  return counter.kind === 'gap' && counter.size === 1 ? 'gap' : 'window';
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
  private readonly widenedMs: Record<Guard, number> = { gap: 0, window: 0 };
  private widerFor = WIDER_FOR;
  private narrowsAt = Number.POSITIVE_INFINITY;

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
    if (this.count >= this.narrowsAt) this.narrow();
    if (this.count % (this.count < SAMPLES ? FEWEST_SAMPLES / 2 : SAMPLES) === 0 && this.count >= FEWEST_SAMPLES)
      this.measure();
    if (!this.mayShrink || !this.spread) return answeredAt;
    return answeredAt - Math.max(0, this.fastestMs - this.spread.wideMs - CLOCK_GRAIN_MS);
  }

  get jitterMs(): number {
    return Math.max(0, Math.max(0, ...this.samples) - this.fastestMs);
  }

  /** The quickest of a few round trips was still held up a little. */
  get shortestTripMs(): number {
    return this.count === 0 ? 0 : Math.max(0, this.fastestMs * (1 - 0.2 / Math.sqrt(this.count)) - CLOCK_GRAIN_MS);
  }

  marginMs(charge: Charge): number {
    const guard = guardOf(charge);
    if (!guard) return charge.marginMs;
    // The next start is due before a slow reply comes, so a gap has only past round trips to go by. Half of their
    // spread is on the way there.
    if (guard === 'gap' && this.mayShrink && this.spread && this.fastestMs > charge.marginMs) {
      return Math.min(charge.marginMs, this.spread.middleMs / 2 - this.spread.leadMs);
    }
    // Where nearly every reply ends the margin early, a late one was held up, and waiting for it costs next to nothing.
    const isQuick =
      guard === 'gap' && this.mayStretch && this.fastestMs + (this.spread?.wideMs ?? 0) < 2 * charge.marginMs;
    return Math.max(charge.marginMs * (isQuick ? STRETCH : 1), this.widenedMs[guard]);
  }

  /** Whether jitter explains why this start was refused. If so, the margin is wider for a while. */
  widenFor(permit: Permit): boolean {
    const wasShrunk =
      this.mayShrink && this.spread !== undefined && this.fastestMs > this.spread.wideMs + CLOCK_GRAIN_MS;
    this.mayShrink = false;
    const { jitterMs } = this;
    // Jitter can only tip a start over a limit that was nearly used up.
    const tight = permit.charges.filter(
      (charge, index) => guardOf(charge) && (permit.readings[index]?.used ?? 0) >= 0.8 * burstOf(charge.counter),
    );
    for (const guard of ['window', 'gap'] as const) {
      const charge = tight.find(
        (each) => guardOf(each) === guard && jitterMs > Math.max(each.marginMs, this.widenedMs[guard]),
      );
      if (!charge) continue;
      const { periodMs, count } = charge.counter;
      const mostMs = (guard === 'gap' ? periodMs / count : periodMs) / 2;
      if (Math.max(charge.marginMs, this.widenedMs[guard]) >= mostMs) continue;
      this.widenedMs[guard] = Math.min(1.5 * jitterMs, mostMs);
      this.narrowsAt = this.count + this.widerFor;
      return true;
    }
    return wasShrunk && tight.length > 0;
  }

  /** The refusal may have been a stray one, which must not slow a whole night's run. */
  private narrow(): void {
    this.widenedMs.gap = 0;
    this.widenedMs.window = 0;
    this.widerFor *= WIDER_AGAIN;
    this.narrowsAt = Number.POSITIVE_INFINITY;
  }

  private measure(): void {
    const sorted = Float64Array.from(this.samples).sort();
    const share = (fraction: number): number => sorted[Math.floor(fraction * (sorted.length - 1))] ?? 0;
    const leadMs = Math.min(CLOCK_GRAIN_MS, Float64Array.from(this.leads).sort()[this.leads.length >> 1] ?? 0);
    this.spread = { wideMs: share(0.9) - this.fastestMs, middleMs: share(0.75) - share(0.25), leadMs };
  }
}
