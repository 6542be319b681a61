/** What an attempt says of its server. */
export type Sign =
  /** It answered, and took the job as it is. */
  | { kind: 'served' }
  /** `scope` is how far the fault surely reaches: a connection is the server's, and a 500 most often the job's. */
  | { kind: 'down'; cause: string; scope: 'server' | 'either' | 'job'; retryAfterMs?: number }
  | { kind: 'denied' }
  | { kind: 'refused' }
  | { kind: 'none' };

/** In the order in which they are settled: nothing is learnt of a credential from a server that is down. */
const TOPICS = ['down', 'denied', 'refused'] as const;
export type Topic = (typeof TOPICS)[number];

/**
 * Whose fault some failures were. `unclear`: another job got through, but so late that the server may have recovered.
 * `hopeless`: none did.
 */
export type Fault = 'jobs' | 'server' | 'unclear' | 'hopeless';

/** Failures of one kind in a row. */
export class Trouble {
  failures = 0;
  /** How many different jobs failed, and how many of them have ended or moved on. */
  jobs = 0;
  endedJobs = 0;
  /** Whether its jobs wait to hear whose fault it is, rather than end. */
  holdsJobs = false;
  fault: Fault | undefined;
  /** For a `hopeless` one, why. */
  reason = '';
  readonly onFault = new Set<() => void>();

  constructor(
    readonly topic: Topic,
    readonly since: number,
  ) {}

  settle(fault: Fault): void {
    this.fault = fault;
    this.holdsJobs = false;
    for (const callback of [...this.onFault]) callback();
  }
}

/** How one job has fared at one server. */
export class Case {
  trouble: Trouble | undefined;
  refusals = 0;
  /** What it is sent to find out, if anything. */
  probeFor: Topic | undefined;
  private earlier: Trouble | undefined;

  /** `position` is its place in the list, and `credential` tells it from jobs that sign in as someone else. */
  constructor(
    readonly position: number,
    readonly credential: string,
  ) {}

  /** Whether it is a probe that an inquiry on this topic must leave alone. */
  outranks(topic: Topic): boolean {
    return this.probeFor !== undefined && TOPICS.indexOf(this.probeFor) <= TOPICS.indexOf(topic);
  }

  /** Whether it has been shown to fail in this way while other jobs succeed. */
  failsAlone(topic: Topic): boolean {
    return this.trouble?.topic === topic && this.trouble.fault === 'jobs';
  }

  /** Its failure is taken for its own, with no question asked. */
  blame(topic: Topic, at: number): void {
    const own = new Trouble(topic, at);
    own.settle('jobs');
    this.join(own);
  }

  join(trouble: Trouble): void {
    trouble.failures += 1;
    if (this.trouble === trouble) return;
    trouble.jobs += 1;
    if (this.trouble) this.trouble.endedJobs += 1;
    [this.earlier, this.trouble] = [this.trouble, trouble];
  }

  /** Whether failures that it has paid for have turned out to be the server's. It says so once. */
  takeExcuse(): boolean {
    const isExcused = this.earlier?.topic === 'down' && this.earlier.fault === 'server';
    if (isExcused) this.earlier = undefined;
    return isExcused;
  }
}

/** A job that waits for a server. */
export interface Candidate {
  readonly record: Case;
  /** Sends it ahead of the others. */
  hurry(): void;
}
