import type { Counter } from '../limiter/counter.js';

/** What a job waits for. `deadlineOf` in the scheduler says how long a job accepts each. */
export type WaitCause =
  /** One of the user's limits. */
  | 'limit'
  /** The server asked for a pause, or has announced that its quota is spent. */
  | 'server'
  /** A window, such as 100 a minute, that was learnt from the server's refusals. */
  | 'window'
  /** An even rate that was learnt from the server's refusals. */
  | 'pace'
  /** The reply to another request. */
  | 'reply'
  /** `--jobs-per-host`. */
  | 'slots'
  /** `--slots`, which other processes share. */
  | 'lease'
  /** The auth command is running. */
  | 'auth'
  /** The server is down. `--max-outage` bounds this wait. */
  | 'outage'
  /** The server has refused too many requests in a row. The job does not wait, and ends as limited. */
  | 'refused'
  /** The server or the credential has failed for good. The job does not wait, and fails without being sent. */
  | 'unusable';

/** Why a job can't start yet, and until when. */
export interface Wait {
  cause: WaitCause;
  until: number;
  /** For people to read. Code goes by `cause`. */
  reason: string;
  counter?: Counter;
  /** The server did not say how long to wait, so `until` is our guess. */
  isGuess?: boolean;
  /** When an outage, or the wait for a lease, began. */
  since?: number;
}

/**
 * Whether the wait ends when other work ends, and not at a known time. Of these, only the wait for a lease counts for
 * `--max-wait`, since it depends on other processes.
 */
export function isUntimed(cause: WaitCause | undefined): boolean {
  return cause === 'reply' || cause === 'slots' || cause === 'lease' || cause === 'auth';
}

/** Whether the server wants no request at all until the wait is over. */
export function isServerPause(cause: WaitCause | undefined): boolean {
  return cause === 'server' || cause === 'window';
}
