// The state that is used to decide whether failures are the fault of single jobs or of the server.

/** What one attempt shows about its server's health. */
export type HealthSignal =
  /** The server is up and handled the request. The job may still have failed, as with a 404. */
  | { kind: 'served' }
  /**
   * A network error, timeout or 5xx. `scope` is whose fault it probably is: a failure to connect is the server's, and a
   * 500 most often the job's.
   */
  | { kind: 'down'; cause: string; scope: 'server' | 'either' | 'job'; retryAfterMs?: number }
  /** A 401. */
  | { kind: 'denied' }
  /** A rate-limit refusal that no quota header explains. */
  | { kind: 'refused' }
  /** The attempt shows nothing about the server. */
  | { kind: 'none' };

/**
 * The kinds of failure: outage, 401 and rate-limit refusal. They are investigated in this order, since a server that is
 * down reveals nothing about a credential.
 */
const FAILURE_KINDS = ['down', 'denied', 'refused'] as const;
export type FailureKind = (typeof FAILURE_KINDS)[number];

/**
 * Whose fault a streak of failures was.
 * - `unclear`: another job succeeded, but so late that the server may have recovered meanwhile.
 * - `hopeless`: no job succeeded, and the server or credential has been given up on.
 */
export type Fault = 'jobs' | 'server' | 'unclear' | 'hopeless';

/** Consecutive failures of one kind at one server, and the conclusion about whose fault they were. */
export class FailureStreak {
  failures = 0;
  /** How many different jobs failed. */
  jobs = 0;
  /** How many of the failed jobs have ended or joined another streak. */
  endedJobs = 0;
  /** Whether a failed job waits until `fault` is known, rather than ending. */
  holdsJobs = false;
  /** Undefined until the streak is settled. */
  fault: Fault | undefined;
  /** The message for the user, if `fault` is `hopeless`. */
  reason = '';
  readonly onFault = new Set<() => void>();

  constructor(
    readonly failureKind: FailureKind,
    readonly since: number,
  ) {}

  settle(fault: Fault): void {
    this.fault = fault;
    this.holdsJobs = false;
    for (const callback of [...this.onFault]) callback();
  }
}

/** The failures of one job at one server. */
export class JobHealth {
  /** The latest streak of failures that this job was part of. */
  streak: FailureStreak | undefined;
  refusals = 0;
  /** If the job is being sent as a probe, the kind of failure that it investigates. */
  probeFor: FailureKind | undefined;
  private earlierStreak: FailureStreak | undefined;

  /** `position` is the job's place in the input. `credential` identifies who the job signs in as. */
  constructor(
    readonly position: number,
    readonly credential: string,
  ) {}

  /**
   * Whether this job is a probe for `failureKind`, or for a kind that is investigated before it. Such a job must not be
   * held while `failureKind` is investigated.
   */
  isProbeAtOrAbove(failureKind: FailureKind): boolean {
    return this.probeFor !== undefined && FAILURE_KINDS.indexOf(this.probeFor) <= FAILURE_KINDS.indexOf(failureKind);
  }

  /** Whether this job has been shown to fail in this way while other jobs succeed. */
  failsAlone(failureKind: FailureKind): boolean {
    return this.streak?.failureKind === failureKind && this.streak.fault === 'jobs';
  }

  /** Records a failure as the job's own fault, without probing. */
  blame(failureKind: FailureKind, at: number): void {
    const own = new FailureStreak(failureKind, at);
    own.settle('jobs');
    this.join(own);
  }

  join(streak: FailureStreak): void {
    streak.failures += 1;
    if (this.streak === streak) return;
    streak.jobs += 1;
    if (this.streak) this.streak.endedJobs += 1;
    [this.earlierStreak, this.streak] = [this.streak, streak];
  }

  /**
   * Whether earlier failures, which used up this job's retries, have turned out to be a server outage. Returns true
   * only once for each outage.
   */
  takeRetryRefund(): boolean {
    const isExcused = this.earlierStreak?.failureKind === 'down' && this.earlierStreak.fault === 'server';
    if (isExcused) this.earlierStreak = undefined;
    return isExcused;
  }
}

/** A job that is waiting for a server, and so can be picked as a probe. */
export interface ProbeCandidate {
  readonly job: JobHealth;
  /** Moves the job ahead of the other waiting jobs. */
  moveToFront(): void;
}
