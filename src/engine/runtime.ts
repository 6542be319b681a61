import type { Executor } from '../job/attempt.js';
import type { Job } from '../job/job.js';
import type { Timing } from '../limiter/counter.js';
import type { Limit } from '../limiter/limit.js';
import type { Store } from '../limiter/store.js';
import type { PermitQueue } from '../scheduler/permit-queue.js';
import type { Origins } from '../servers/origins.js';
import type { Clock } from '../support/clock.js';
import type { Place } from '../support/roster.js';
import type { AuthOptions, Logins } from './auth/logins.js';
import type { HostSlots } from './host-slots.js';
import type { Planner } from './planner.js';
import type { Policy } from './policy.js';
import type { Pricing } from './pricing.js';
import type { EngineEvent } from './receiver.js';
import type { Rule } from './rules.js';

export interface EngineOptions extends Timing {
  store: Store;
  clock: Clock;
  random?(): number;
  execute: Executor;
  pricing?: Pricing;
  limits: readonly Limit[];
  rules: readonly Rule[];
  policy: Policy;
  /** Where the run or a rule has an auth command. */
  auth?: AuthOptions;
  /** How many run at once. */
  jobs: number;
  /** How far that may grow for requests whose limit needs more. Left out, it does not. */
  mostJobs?: number;
  jobsPerHost?: number;
  /** `--max-outage`, where it was given. */
  maxOutageMs?: number;
  adapt: boolean;
  /** Each job has a caller who waits for it, so `--max-wait` runs from its arrival. A list's jobs wait only their turn. */
  callersWait?: boolean;
  /** A guard is the server itself: what its upstream says to one client must not hold up another. */
  ignoresRefusals?: boolean;
  onEvent?(event: EngineEvent): void;
  /** Something that the user should know, and that is not about one job. */
  onNotice?(message: string): void;
  /** A change of pace, which only `--verbose` shows. */
  onDetail?(message: string): void;
  /** A job could start, and none of those submitted can. */
  onStall?(): void;
  /** The store or the output failed. The engine has stopped. */
  onError(error: unknown): void;
}

/** `finished`: the run has had enough, and running jobs may still fall back. `interrupted`: nothing else is run. */
export type StopKind = 'finished' | 'interrupted';

/** A job that the engine has been given, and that has not ended. */
export interface Run {
  readonly job: Job;
  /** Kept by the engine. */
  place: Place<Run> | undefined;
  /** Ends it if it is waiting. If it is running, it finishes its attempt and is not tried again. */
  stop(): void;
  abort(): void;
}

/** What a job's run may use of its engine. */
export interface Runtime {
  readonly options: EngineOptions;
  readonly clock: Clock;
  readonly planner: Planner;
  readonly origins: Origins;
  readonly queue: PermitQueue;
  readonly hostSlots: HostSlots;
  readonly logins: Logins | undefined;
  /** The jobs between two attempts, and when those that are backing off are due. */
  readonly retrying: Set<Run>;
  readonly backingOff: Map<Run, number>;
  readonly stopped: StopKind | undefined;
  nextOrder(): number;
  /** The machine can't run as many at once as are running. Gives whether fewer can be tried. */
  narrow(cause: string): boolean;
  /** A response that counts as a success may be none. Each reason is said once. */
  noteDoubt(doubt: string): void;
  /** A permit is taken only where there is room, so an attempt never waits here. An ending may. */
  inSlot(run: Run, work: () => void | Promise<void>): void;
  forget(run: Run): void;
}
