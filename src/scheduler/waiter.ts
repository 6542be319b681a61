import { isServerPause, isUntimed, type Wait, type WaitCause } from '../job/wait.js';
import type { Charge } from '../limiter/counter.js';
import type { Permit } from './permit.js';

/** What has been learnt of a server, as far as the permit queue needs it. It applies on top of the user's limits. */
export interface ServerLimits {
  readonly id: string;
  /** What holds every request to this server now, if anything. */
  hold(): Wait | undefined;
  /** The safety margin to add to this charge for the network's jitter. */
  marginMs(charge: Charge): number;
}

/** A wait that holds only some of a lane's waiters, while the others pass. The code that made it must open `barrier`. */
export interface Blocker extends Wait {
  barrier: string;
  /** Whether the barrier also opens by itself at `until`. */
  isTimed?: boolean;
}

/** A job that waits in the permit queue. */
export interface Waiter {
  /** Lower goes first. */
  readonly order: number;
  /** The same for all waiters with the same server, counters and `maxWaitMs`. They go strictly in order. */
  readonly lane: string;
  readonly charges: readonly Charge[];
  readonly server: ServerLimits;
  /** `--max-wait`, where it was given. */
  readonly maxWaitMs: number | undefined;
  /** Whether the job keeps waiting beyond `maxWaitMs` until the real costs of the running jobs are known. */
  readonly awaitsSettlement?: boolean;
  /** The time that `maxWaitMs` counts from. If unset, the queue sets it when a limit first holds the job back. */
  waitingSince?: number;
  /** Set by `Lanes`. */
  isWaiting: boolean;
  /** Set while it waits apart from its lane: the name of what it waits for. */
  blockedOn?: string;
  /** What holds this job in particular, such as its credential or its host's slots. */
  blocker(): Blocker | undefined;
  /** Called the moment that the permit is granted. The job must start at once, since the limits count from now. */
  start(permit: Permit): void;
  /** Called in place of `start` if the wait would last beyond the waiter's deadline. */
  giveUp(wait: Wait): void;
}

/** Without `--max-wait`, a job gives up if a server asks it to wait for longer than this. */
export const MAX_SERVER_WAIT_MS = 2 * 3_600_000;

/** The latest that a waiter accepts to start, for a wait of this cause. */
export function deadlineOf(waiter: Pick<Waiter, 'maxWaitMs' | 'waitingSince'>, cause: WaitCause, now: number): number {
  if (cause === 'refused' || cause === 'unusable') return Number.NEGATIVE_INFINITY;
  if ((isUntimed(cause) && cause !== 'lease') || cause === 'outage') return Number.POSITIVE_INFINITY;
  if (waiter.maxWaitMs !== undefined) return (waiter.waitingSince ?? now) + waiter.maxWaitMs;
  return isServerPause(cause) ? now + MAX_SERVER_WAIT_MS : Number.POSITIVE_INFINITY;
}
