import type { Tokens } from '../job/signals.js';
import type { Permit } from '../scheduler/permit.js';
import type { History, Start } from './history.js';

/** One attempt, from its permit to its verdict. */
export interface Flight {
  readonly permit: Permit;
  readonly startedAt: number;
  readonly tokens: Tokens;
  readonly start: Start;
  /** How many were in flight when it started. */
  readonly beside: number;
  /** How many pauses came before it. The refusals of all that were in flight together count as one. */
  pauses: number;
  inFlight: boolean;
  /** Whether its output is yet to be counted, which for a stream is until long after its head. */
  isWriting?: boolean;
}

export interface Refusal {
  /** What the server asked for, or what its quota's reset comes to. */
  waitMs?: number;
  isAsked?: boolean;
  /** As in `Signals`. */
  reach?: 'all' | 'alike';
  perRoute?: boolean;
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

/** What has gone to one scope and come back. `Scope` keeps it, and its gates read it. */
export class Traffic {
  readonly inFlight = { requests: 0, total: 0, input: 0, output: 0 };
  lastStartAt = Number.NEGATIVE_INFINITY;
  accepted = 0;
  pauses = 0;
  streak: Streak | undefined;

  constructor(readonly history: History) {}

  start(permit: Permit, tokens: Tokens, now: number): Flight {
    const start: Start = { sentAt: now, seenAt: Number.POSITIVE_INFINITY };
    const flight: Flight = {
      permit,
      startedAt: now,
      tokens,
      start,
      beside: this.inFlight.requests,
      pauses: 0,
      inFlight: false,
    };
    this.take(flight);
    return flight;
  }

  /** Counts a start as its own, also one that was thought to be another scope's. */
  take(flight: Flight): void {
    flight.pauses = this.pauses;
    flight.inFlight = true;
    this.count(flight.tokens, 1);
    flight.isWriting = true;
    this.inFlight.output += flight.tokens.output;
    this.lastStartAt = Math.max(this.lastStartAt, flight.startedAt);
    this.history.add(flight.start);
  }

  /** The server has answered, or never will. */
  land(flight: Flight): void {
    if (!flight.inFlight) return;
    flight.inFlight = false;
    this.count(flight.tokens, -1);
  }

  /** The attempt is over. */
  end(flight: Flight): void {
    this.land(flight);
    if (flight.isWriting) this.inFlight.output -= flight.tokens.output;
    flight.isWriting = false;
  }

  private count({ total, input }: Tokens, sign: number): void {
    const { inFlight } = this;
    inFlight.requests += sign;
    inFlight.total += sign * total;
    inFlight.input += sign * input;
  }

  /** Whether it started after the latest pause, and so says how the server stands now. */
  isCurrent(flight: Flight): boolean {
    return flight.pauses === this.pauses;
  }
}
