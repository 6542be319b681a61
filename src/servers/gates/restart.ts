import type { Wait } from '../../job/wait.js';
import type { Gate } from './gate.js';
import { awaitReply } from './gate.js';

const DOUBLING_MS = 250;
const DOUBLINGS = 5;

/** A server that has just come back gets one request at a time, then two, then four. */
export class RestartGate implements Gate {
  private backAt = Number.NEGATIVE_INFINITY;

  private inFlight = 0;

  constructor(private readonly name: string) {}

  begin(now: number): void {
    this.backAt = now;
  }

  onStart(): void {
    this.inFlight += 1;
  }

  onEnd(): void {
    this.inFlight -= 1;
  }

  hold(now: number): Wait | undefined {
    const doublings = Math.floor((now - this.backAt) / DOUBLING_MS + 1e-6);
    if (doublings >= DOUBLINGS || this.inFlight < 2 ** doublings) return undefined;
    return awaitReply(this.name, this.backAt + (doublings + 1) * DOUBLING_MS);
  }
}
