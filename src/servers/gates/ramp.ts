import type { Wait } from '../../job/wait.js';
import type { Traffic } from '../traffic.js';
import type { Gate } from './gate.js';
import { awaitReply } from './gate.js';

const RAMP_MS = 200;
/** About what concurrency grows to in that time. */
const TOP = 16;
const SLOWEST_GROWTH = 1 / 8;

/** Lets concurrency grow with each round trip for a moment, so that a low limit refuses few at once. */
export class RampGate implements Gate {
  private until = Number.NEGATIVE_INFINITY;
  /** How many more may be in flight for each that was accepted. */
  private growth = 0;

  constructor(
    private readonly name: string,
    private readonly traffic: Traffic,
  ) {}

  begin(now: number, roundTripMs: number): void {
    this.until = now + RAMP_MS;
    this.growth = Math.max(SLOWEST_GROWTH, Math.min(TOP, TOP ** (roundTripMs / RAMP_MS) - 1));
  }

  hold(now: number): Wait | undefined {
    const { inFlight, accepted } = this.traffic;
    return now < this.until && inFlight.requests > this.growth * accepted
      ? awaitReply(this.name, this.until)
      : undefined;
  }
}
