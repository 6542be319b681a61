import type { Wait } from '../job/wait.js';
import type { Charge } from '../limiter/counter.js';
import type { Permit } from './permit.js';

/** What a server's own behaviour has to say about a start, beside the user's limits. */
export interface Keeper {
  readonly id: string;
  hold(): Wait | undefined;
  marginMs(charge: Charge): number;
}

/** A wait that holds some of a lane's waiters, and lets the others pass. Whoever names the barrier opens it. */
export interface Aside extends Wait {
  barrier: string;
  /** It also opens by itself, when the wait is over. */
  isTimed?: boolean;
}

export interface Waiter {
  /** Lower goes first. */
  readonly order: number;
  /** The same for all waiters with the same keeper, counters and `maxWaitMs`. They go strictly in order. */
  readonly lane: string;
  readonly charges: readonly Charge[];
  readonly keeper: Keeper;
  /** `--max-wait`, where it was given. */
  readonly maxWaitMs: number | undefined;
  /** Whether it outwaits `maxWaitMs` to hear what the running jobs really cost. */
  readonly awaitsSettlement?: boolean;
  /** When `maxWaitMs` runs from. Left out, it is when a limit first holds this job back at the head of its lane. */
  waitingSince?: number;
  /** Kept by `Lanes`. */
  isWaiting: boolean;
  siding?: string;
  holdAside(): Aside | undefined;
  /** Called at the moment of the permit, so that no permit waits for anything else. */
  start(permit: Permit): void;
  giveUp(wait: Wait): void;
}

export const LONGEST_SERVER_WAIT_MS = 2 * 3_600_000;

/** The latest that a waiter accepts to start, for a wait of this cause. */
export function deadlineOf(
  waiter: Pick<Waiter, 'maxWaitMs' | 'waitingSince'>,
  cause: Wait['cause'],
  now: number,
): number {
  if (cause === 'refused' || cause === 'hopeless') return Number.NEGATIVE_INFINITY;
  if (cause === 'reply' || cause === 'outage') return Number.POSITIVE_INFINITY;
  if (waiter.maxWaitMs !== undefined) return (waiter.waitingSince ?? now) + waiter.maxWaitMs;
  return cause === 'server' ? now + LONGEST_SERVER_WAIT_MS : Number.POSITIVE_INFINITY;
}
