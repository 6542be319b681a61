import type { Wait } from '../../job/wait.js';
import type { Traffic } from '../traffic.js';
import type { Gate } from './gate.js';
import { awaitReply } from './gate.js';

/** About what concurrency grows to in a ramp's time. */
const TOP = 16;
const SLOWEST_GROWTH = 1 / 8;

/** Lets concurrency grow with each round trip for a moment, so that a low limit refuses few at once. */
export class RampGate implements Gate {
  private until = Number.NEGATIVE_INFINITY;
  /** How many more may be in flight for each that was accepted. */
  private growth = 0;
  private acceptedBefore = 0;

  constructor(
    private readonly name: string,
    private readonly traffic: Traffic,
  ) {}

  /** `head` of those accepted so far count as the ramp's own. */
  begin(now: number, roundTripMs: number, forMs: number, head: number): void {
    this.until = now + forMs;
    this.growth = Math.max(SLOWEST_GROWTH, Math.min(TOP, TOP ** (roundTripMs / forMs) - 1));
    this.acceptedBefore = Math.max(0, this.traffic.accepted - head);
  }

  hold(now: number): Wait | undefined {
    const { inFlight, accepted } = this.traffic;
    return now < this.until && inFlight.requests > this.growth * (accepted - this.acceptedBefore)
      ? awaitReply(this.name, this.until)
      : undefined;
  }
}
