import type { Attempt } from '../job/attempt.js';
import type { Job, Task } from '../job/job.js';
import type { Result } from '../job/result.js';
import type { Permit } from '../scheduler/permit.js';
import type { Policy } from './policy.js';

/** An offset for `SendOptions.order`, which puts a job before all those that have no order of their own. */
export const AHEAD = -(2 ** 50);

/** What a check says of an attempt. An error fails the attempt, and without `retry` it fails the job too. */
export type Checked<T> = { value: T } | { error: string; retry?: boolean };

/** Looks at an attempt that would otherwise end its job as a success. `result` returns the result that it would have. */
export type Check<T> = (attempt: Attempt, task: Task, result: () => Result) => Checked<T>;

export interface SendOptions<T = unknown> {
  check?: Check<T>;
  /** The job's position among the waiting jobs, lowest first. By default it goes behind all of them. */
  order?: number;
  /**
   * Holds the job back while it returns false, unless the job is needed to test a failing server or access token. It is
   * called again whenever another job with an `isDue` ends.
   */
  isDue?(): boolean;
  /** Called just before each of the job's requests or commands starts. */
  onStart?(permit: Permit): void;
  /** Overrides parts of the engine's policy for this job. */
  policy?: Partial<Policy>;
  /** The origin that may be sent the auth command's token. By default it is the origin of the job's own request. */
  credentialOrigin?: string;
  /** Keeps the job's slot taken until the caller calls `release` on the result, so that slow output slows the jobs. */
  holdsSlot?: boolean;
}

export interface SendResult<T = unknown> extends Result {
  /** The value that `check` gave for the attempt that succeeded. */
  checked?: T;
  /** Frees the job's slot. Present only under `holdsSlot`. */
  release?(): void;
}

/**
 * Runs one job to its end, through its waits, redirects, retries and fallbacks. It never rejects. It resolves with
 * undefined if the job was stopped or aborted before its first attempt, or if an error stopped the engine during the
 * job.
 */
export type Send = <T>(job: Job, options?: SendOptions<T>) => Promise<SendResult<T> | undefined>;
