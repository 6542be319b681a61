// The requests in flight and the refusals of one scope: a group of requests that share a quota at a server.
import type { Tokens } from '../job/signals.js';
import type { Permit } from '../scheduler/permit.js';
import type { Start, StartHistory } from './history.js';

/** One attempt at a request, from when its permit is granted until its result is known. */
export interface InFlightRequest {
  readonly permit: Permit;
  readonly startedAt: number;
  readonly tokens: Tokens;
  /** The request's timing, which is also its entry in the scope's `StartHistory`. */
  readonly start: Start;
  /** How many other requests were in flight when this one started. */
  readonly othersInFlight: number;
  /**
   * The value of `Traffic.pauses` when this request started. Comparing the two shows whether a pause has begun since,
   * so that the refusals of requests that were in flight together cause only one pause.
   */
  pauses: number;
  /** True until the response's headers come, or the attempt ends. */
  inFlight: boolean;
  /**
   * True until the attempt ends, which for a stream is long after the headers. Until then the server has not counted
   * all the output tokens, and the request counts in `Traffic.running`.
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
  /**
   * What the server says that the refusal applies to: `all` its requests, or only those `alike`, which share this
   * request's quota. Undefined if it does not say.
   */
  reach?: 'all' | 'alike';
  /** Whether the server keeps a quota for each route. */
  perRoute?: boolean;
  /**
   * Whether the response's headers show a quota that is used up. That explains the refusal, so no limit is inferred.
   */
  announced: boolean;
  /** True for a bare 503: one that names no wait and no used-up quota, and so may be an outage and not a rate limit. */
  mayBeOutage: boolean;
  /** True for a 503, with or without a wait. If 503s go on, the server is taken to be down. */
  isUnavailable?: boolean;
  /**
   * Whether the server may be refusing only this job. Another job is then tried at once to find out, with no pause
   * unless the server asked for one.
   */
  isJobSuspected?: boolean;
}

/**
 * Consecutive refusals that are too many to be random. One refusal is enough if it names a wait or a used-up quota.
 * During a streak, requests are sent one at a time to see whether the server serves again. Each is a "try".
 */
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
  /**
   * Whether the pause before the next try is very short. A limit would still refuse that try, so its refusal is no
   * evidence that the job is at fault.
   */
  isQuick?: boolean;
  /** The longest wait that the server named. */
  askedMs?: number;
  /**
   * Whether a limit should be inferred from this streak. False if quota headers explain the refusals, or if the server
   * turned out to refuse only those jobs.
   */
  isEvidenceOfLimit: boolean;
  /** Whether the latest refusal was a 503 that named no wait and no used-up quota, which may be an outage. */
  mayBeOutage?: boolean;
  /** Whether the latest refusal was a 503 of any kind. */
  isUnavailable?: boolean;
}

/**
 * Counts the requests of one scope. `Scope` updates the counts, and the classes in `gates/` read them to decide whether
 * a request may start.
 */
export class Traffic {
  /** The requests that await their response, and their tokens. Output tokens count until the attempt ends. */
  readonly inFlight = { requests: 0, total: 0, input: 0, output: 0 };
  lastStartAt = Number.NEGATIVE_INFINITY;
  /** How many requests have started. It is also the next request's sequence number. */
  started = 0;
  /** How many attempts have not ended. Unlike `inFlight`, this includes those whose body is still coming. */
  running = 0;
  /** How many requests the server has answered without refusing them. */
  accepted = 0;
  /** How many tries have been refused, in all streaks. Each of them may begin a pause. */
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
