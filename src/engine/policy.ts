import type { Attempt } from '../job/attempt.js';
import { hasEffect, type Task } from '../job/job.js';
import type { Backoff } from '../retry/backoff.js';
import type { Classifier } from '../retry/classify.js';
import type { CodeRange } from '../retry/retry-on.js';

/** How long a job waits, and what it does after a failure. Times are in milliseconds. */
export interface Policy extends Backoff, Classifier {
  /** By default 3 for a request and 0 for anything else. Only an explicit 0 keeps a refused job from being resent. */
  retries?: number;
  /** `--accept`. */
  accept?: readonly CodeRange[];
  maxWait?: number;
  onLimit?: 'fail' | 'skip';
  /** What to run before a retry, and after the last failure. */
  onRetry?(failed: Attempt, attempts: number): Task;
  fallback?(failed: Attempt | undefined, result: { error: string }): Task;
}

export function retriesFor(policy: Policy, task: Task): number {
  return policy.retries ?? (task.kind === 'http' ? 3 : 0);
}

/**
 * Why a request whose answer failed a check is not sent again, if it is not. The server has carried it out, so a POST
 * or PATCH is repeated only if the user asked for retries.
 */
export function heldBackAfterCheck(policy: Policy, task: Task): string | undefined {
  return hasEffect(task) && policy.retries === undefined ? `give --retries to send a ${task.method} again` : undefined;
}

/** `--on-limit` without `--max-wait` means that a job does not wait at all. */
export function maxWaitOf({ maxWait, onLimit }: Pick<Policy, 'maxWait' | 'onLimit'>): number | undefined {
  return maxWait ?? (onLimit === undefined ? undefined : 0);
}
