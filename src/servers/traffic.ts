import type { Permit } from '../scheduler/permit.js';

/** One attempt, from its permit to its verdict. */
export interface Flight {
  readonly permit: Permit;
  readonly startedAt: number;
  readonly tokens: number;
  /** How many pauses came before it. The refusals of all that were in flight together count as one. */
  readonly pauses: number;
  inFlight: boolean;
}

export interface Refusal {
  /** What the server asked for, if it did. */
  waitMs?: number;
  /** Its headers said that the quota is used up, so there is no pace to guess. */
  announced: boolean;
  /** A bare 503, which may as well be an outage. */
  doubtful: boolean;
  /** A 503 of any kind: if it lasts, the server is down. */
  isUnavailable?: boolean;
  /** It may be about the job, so another is to go with no pause that the server did not ask for. */
  isQuestioned?: boolean;
}

/** Refusals in a row, with no acceptance between them. */
export interface Streak {
  certain: number;
  doubtful: number;
  /** When the first and the last of the refused requests started. */
  since: number;
  lastAt: number;
  /** False where headers or jitter explain it, so that it says nothing about a pace. */
  teaches: boolean;
  /** How many were followed by a probe at once, and so add nothing to the backoff. */
  unpaused?: number;
  /** Whether the latest was a 503. */
  isUnavailable?: boolean;
}

/** What has gone to one server and come back. `Origin` keeps it, and its gates read it. */
export class Traffic {
  readonly inFlight = { requests: 0, tokens: 0 };
  lastStartAt = Number.NEGATIVE_INFINITY;
  accepted = 0;
  pauses = 0;
  streak: Streak | undefined;

  start(permit: Permit, tokens: number, now: number): Flight {
    this.inFlight.requests += 1;
    this.inFlight.tokens += tokens;
    this.lastStartAt = now;
    return { permit, startedAt: now, tokens, pauses: this.pauses, inFlight: true };
  }

  /** The server has answered, or never will. */
  land(flight: Flight): void {
    if (!flight.inFlight) return;
    flight.inFlight = false;
    this.inFlight.requests -= 1;
    this.inFlight.tokens -= flight.tokens;
  }

  /** Whether it started after the latest pause, and so says how the server stands now. */
  isCurrent(flight: Flight): boolean {
    return flight.pauses === this.pauses;
  }
}
