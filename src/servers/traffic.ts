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
  /** Whether only the probe of a window allowed it. */
  isBeyondWindow?: boolean;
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

/** More refusals in a row than strays explain, or one that names a wait. */
export interface Streak {
  /** How many tries were refused. All the requests that were in flight together count as one. */
  tries: number;
  /** How many of them were followed by a pause, which grows with each. */
  pauses: number;
  /** How many requests were refused. */
  length: number;
  /** When the first and the last of them started, and the last one's place in the order of sending. */
  since: number;
  lastAt: number;
  lastNumber: number;
  /** Whether the next try follows a pause so short that its refusal says nothing about its job. */
  isQuick?: boolean;
  /** The longest wait that the server named. */
  askedMs?: number;
  /** False where headers or the jobs themselves explain it, so that it says nothing about a pace. */
  teaches: boolean;
  /** Whether the latest was a 503, and whether it was a bare one, which may as well be an outage. */
  isDoubtful?: boolean;
  isUnavailable?: boolean;
}

/** What has gone to one scope and come back. `Scope` keeps it, and its gates read it. */
export class Traffic {
  readonly inFlight = { requests: 0, total: 0, input: 0, output: 0 };
  lastStartAt = Number.NEGATIVE_INFINITY;
  started = 0;
  /** The attempts that have not ended. Unlike `inFlight`, it counts those whose body is still coming. */
  running = 0;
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
    flight.start.number = this.started++;
    this.running += 1;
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
    if (!flight.isWriting) return;
    this.inFlight.output -= flight.tokens.output;
    this.running -= 1;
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
