import type { Wait } from '../../job/wait.js';
import type { Flight } from '../traffic.js';
import type { Gate } from './gate.js';
import { awaitReply, LONGEST_ALONE_MS } from './gate.js';

/** A request whose redirect soon expires goes alone, so that the next permit is its hop's. */
export class LeadGate implements Gate {
  /** Whether the server's redirects have been seen to expire. */
  isNeeded = false;
  private leader: Flight | undefined;

  constructor(private readonly name: string) {}

  lead(flight: Flight): void {
    this.leader = flight;
  }

  hold(now: number): Wait | undefined {
    const until = this.leader ? this.leader.startedAt + LONGEST_ALONE_MS : now;
    return now < until ? awaitReply(this.name, until) : undefined;
  }

  onEnd(flight: Flight): void {
    if (this.leader === flight) this.leader = undefined;
  }
}
