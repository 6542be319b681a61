import type { Executor } from '../job/attempt.js';
import type { Timing } from '../limiter/counter.js';
import type { Limit } from '../limiter/limit.js';
import type { Store } from '../limiter/store.js';
import type { Clock } from '../support/clock.js';
import type { AuthOptions } from './auth/token-sources.js';
import type { Policy } from './policy.js';
import type { Pricing } from './pricing.js';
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
  /** Given if the run or one of its rules has an auth command. */
  auth?: AuthOptions;
  /** The number of slots: how many jobs run at once. */
  jobs: number;
  /** How far the slots may grow when slow replies would leave a limit unused. Without it they stay at `jobs`. */
  mostJobs?: number;
  jobsPerHost?: number;
  /** `--slots`: how many attempts run at once among all the processes that share the store. */
  sharedSlots?: number;
  /** `--max-outage`, if it was given. */
  maxOutageMs?: number;
  /** Whether to learn limits from the servers' replies. */
  adapt: boolean;
  /**
   * True if a caller waits for each job, as in the proxy and the library: `--max-wait` then counts from `send`. For a
   * list it counts from when the job reaches the front of the queue.
   */
  callersWait?: boolean;
  /** For the proxy as a guard: an upstream's refusal of one client must not delay the other clients. */
  ignoresRefusals?: boolean;
  /** The time from which no job may start. */
  deadline?(): number;
  /**
   * Whether the caller may still send more jobs. If so, a slot is kept free for them while a new server has not
   * answered, and a failing server is not given up on yet.
   */
  expectsMore?(): boolean;
}

/** After `finished`, running jobs may still run their fallbacks. After `interrupted`, nothing more is run. */
export type StopKind = 'finished' | 'interrupted';
