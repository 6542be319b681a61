import type { Tokens } from '../job/signals.js';
import type { Permit } from '../scheduler/permit.js';
import type { Start, StartHistory } from './history.js';

/** One attempt at a request, from when its permit is granted until its result is known. */
export interface InFlightRequest {
  readonly permit: Permit;
  readonly startedAt: number;
  readonly tokens: Tokens;
  readonly start: Start;
  /** How many other requests were in flight when this one started. */
  readonly othersInFlight: number;
  /**
   * The scope's count of pauses when this request started. Refusals of requests that were in flight together cause only
   * one pause.
   */
  pauses: number;
  /** True until the response's headers come, or the attempt ends. */
  inFlight: boolean;
  /**
   * Whether the server has yet to count this request's output tokens. For a stream, that lasts long after the headers.
   */
  isOutputPending?: boolean;
  /** Whether this request deliberately exceeds an inferred window limit, to test that limit. */
  isBeyondWindow?: boolean;
}

/** What is known about a response that rejected a request because of a rate limit. */
export interface Refusal {
  /** How long to wait: what the server asked for, or else the time until its quota resets. */
  waitMs?: number;
  /** Whether the server asked for `waitMs` explicitly, as with `Retry-After`. */
  isAsked?: boolean;
  /** Whether the refusal applies to all requests, or only to those with the same quota key, if the server says. */
  reach?: 'all' | 'alike';
  /** Whether the server keeps a quota for each route. */
  perRoute?: boolean;
  /** The headers said that the quota is used up, so there is no hidden limit to infer. */
  announced: boolean;
  /** A bare 503, which may be an outage and not a rate limit. */
  mayBeOutage: boolean;
  /** A 503 of any kind. If these go on, the server is down. */
  isUnavailable?: boolean;
  /**
   * The job itself may be the cause, so another job is tried at once, with no pause unless the server asked for one.
   */
  isJobSuspected?: boolean;
}

/** A run of refusals that is too long to be random, or a single refusal that names a wait. */
export interface RefusalStreak {
  /** How many tries were refused. All the requests that were in flight together count as one try. */
  tries: number;
  /** How many tries were followed by a pause. Each pause is longer than the one before. */
  pauses: number;
  /** How many requests were refused. */
  length: number;
  /** When the first refused request started. */
  since: number;
  /** When the last refused request started. */
  lastAt: number;
  /** The sequence number of the last refused request. */
  lastNumber: number;
  /** Whether the next try follows a pause so short that another refusal says nothing about the job that is tried. */
  isQuick?: boolean;
  /** The longest wait that the server named. */
  askedMs?: number;
  /** Whether a limit should be inferred from this streak. False if headers or the jobs themselves explain it. */
  isEvidenceOfLimit: boolean;
  /** Whether the latest refusal was a bare 503, which may be an outage. */
  mayBeOutage?: boolean;
  /** Whether the latest refusal was a 503 of any kind. */
  isUnavailable?: boolean;
}

/** Counts the requests of one scope (the requests that share a quota). `Scope` updates it, and its gates read it. */
export class Traffic {
  /** The requests that await their response, and their tokens. Output tokens count until the attempt ends. */
  readonly inFlight = { requests: 0, total: 0, input: 0, output: 0 };
  lastStartAt = Number.NEGATIVE_INFINITY;
  started = 0;
  /** How many attempts have not ended. Unlike `inFlight`, this includes those whose body is still coming. */
  running = 0;
  accepted = 0;
  pauses = 0;
  streak: RefusalStreak | undefined;

  constructor(readonly history: StartHistory) {}

  start(permit: Permit, tokens: Tokens, now: number): InFlightRequest {
    const start: Start = { sentAt: now, seenAt: Number.POSITIVE_INFINITY };
    const request: InFlightRequest = {
      permit,
      startedAt: now,
      tokens,
      start,
      othersInFlight: this.inFlight.requests,
      pauses: 0,
      inFlight: false,
    };
    this.track(request);
    return request;
  }

  /** Counts a request in this scope, including one that was first attributed to another scope. */
  track(request: InFlightRequest): void {
    request.pauses = this.pauses;
    request.inFlight = true;
    request.start.number = this.started++;
    this.running += 1;
    this.count(request.tokens, 1);
    request.isOutputPending = true;
    this.inFlight.output += request.tokens.output;
    this.lastStartAt = Math.max(this.lastStartAt, request.startedAt);
    this.history.add(request.start);
  }

  /** Stops counting a request as in flight: the server has answered, or never will. */
  markAnswered(request: InFlightRequest): void {
    if (!request.inFlight) return;
    request.inFlight = false;
    this.count(request.tokens, -1);
  }

  /** Stops counting a request altogether: its attempt is over. */
  end(request: InFlightRequest): void {
    this.markAnswered(request);
    if (!request.isOutputPending) return;
    this.inFlight.output -= request.tokens.output;
    this.running -= 1;
    request.isOutputPending = false;
  }

  private count({ total, input }: Tokens, sign: number): void {
    const { inFlight } = this;
    inFlight.requests += sign;
    inFlight.total += sign * total;
    inFlight.input += sign * input;
  }

  /** Whether the request started after the latest pause, so that its result shows the server's present state. */
  isCurrent(request: InFlightRequest): boolean {
    return request.pauses === this.pauses;
  }
}
