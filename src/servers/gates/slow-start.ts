import type { Wait } from '../../job/wait.js';
import type { InFlightRequest, Traffic } from '../traffic.js';
import { awaitReply, type Gate, MAX_ALONE_MS } from './gate.js';

/**
 * A ramp is a period in which the number of requests in flight grows from one. It reaches about this many by its end.
 */
const RAMP_TARGET = 16;
const SLOWEST_GROWTH = 1 / 8;

/**
 * Slow start, as in TCP: while the server may refuse requests, one request is sent alone, and the number in flight
 * grows as requests are accepted.
 */
export class SlowStartGate implements Gate {
  private loneRequest: InFlightRequest | undefined;
  private until = Number.NEGATIVE_INFINITY;
  /** How many more requests may be in flight for each one that was accepted. */
  private growth = 0;
  private acceptedBefore = 0;

  /** While `isAlone` is true, each request waits for the reply to the one before. */
  constructor(
    private readonly name: string,
    private readonly traffic: Traffic,
    public isAlone: boolean,
  ) {}

  /**
   * Starts a ramp that grows from one request in flight and lasts `forMs`. `counted` of the requests accepted so far
   * count towards its growth.
   */
  ramp(now: number, roundTripMs: number, forMs: number, counted: number): void {
    this.until = now + forMs;
    this.growth = Math.max(SLOWEST_GROWTH, Math.min(RAMP_TARGET, RAMP_TARGET ** (roundTripMs / forMs) - 1));
    this.acceptedBefore = Math.max(0, this.traffic.accepted - counted);
  }

  hold(now: number): Wait | undefined {
    const aloneUntil = this.isAlone && this.loneRequest ? this.loneRequest.startedAt + MAX_ALONE_MS : now;
    if (now < aloneUntil) return awaitReply(this.name, aloneUntil);
    const { inFlight, accepted } = this.traffic;
    return now < this.until && inFlight.requests + 1 > 1 + this.growth * (accepted - this.acceptedBefore)
      ? awaitReply(this.name, this.until)
      : undefined;
  }

  onStart(request: InFlightRequest): void {
    this.loneRequest = this.isAlone ? request : undefined;
  }

  onEnd(request: InFlightRequest): void {
    if (this.loneRequest === request) this.loneRequest = undefined;
  }
}
