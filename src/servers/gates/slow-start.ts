import type { Wait } from '../../job/wait.js';
import type { Flight, Traffic } from '../traffic.js';
import { awaitReply, type Gate, LONGEST_ALONE_MS } from './gate.js';

/** About what the number in flight grows to in a ramp's time. */
const TOP = 16;
const SLOWEST_GROWTH = 1 / 8;

/** Where a server may refuse, one request goes alone, and more join it as requests are accepted. */
export class SlowStartGate implements Gate {
  private scout: Flight | undefined;
  private until = Number.NEGATIVE_INFINITY;
  /** How many more may be in flight for each that was accepted. */
  private growth = 0;
  private acceptedBefore = 0;

  /** While it `isAlone`, each request waits for the reply to the one before. */
  constructor(
    private readonly name: string,
    private readonly traffic: Traffic,
    public isAlone: boolean,
  ) {}

  /** Grows from one in flight for `forMs`. `counted` of the requests accepted so far count as the ramp's own. */
  ramp(now: number, roundTripMs: number, forMs: number, counted: number): void {
    this.until = now + forMs;
    this.growth = Math.max(SLOWEST_GROWTH, Math.min(TOP, TOP ** (roundTripMs / forMs) - 1));
    this.acceptedBefore = Math.max(0, this.traffic.accepted - counted);
  }

  hold(now: number): Wait | undefined {
    const aloneUntil = this.isAlone && this.scout ? this.scout.startedAt + LONGEST_ALONE_MS : now;
    if (now < aloneUntil) return awaitReply(this.name, aloneUntil);
    const { inFlight, accepted } = this.traffic;
    return now < this.until && inFlight.requests + 1 > 1 + this.growth * (accepted - this.acceptedBefore)
      ? awaitReply(this.name, this.until)
      : undefined;
  }

  onStart(flight: Flight): void {
    this.scout = this.isAlone ? flight : undefined;
  }

  onEnd(flight: Flight): void {
    if (this.scout === flight) this.scout = undefined;
  }
}
