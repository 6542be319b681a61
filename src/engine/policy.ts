import type { Attempt } from '../job/attempt.js';
import type { Task } from '../job/job.js';
import type { Backoff } from '../retry/backoff.js';
import type { Classifier } from '../retry/classify.js';

/** How a job meets waits and failures. Times are milliseconds. */
export interface Policy extends Backoff, Classifier {
  /** Left out, it is 3 for a request and 0 for anything else, and a refused job is still sent again. */
  retries?: number;
  maxWait?: number;
  onLimit?: 'fail' | 'skip';
  /** What to run before a retry, and after the last failure. */
  onRetry?(failed: Attempt, attempts: number): Task;
  fallback?(failed: Attempt | undefined, result: { error: string }): Task;
}

export function retriesFor(policy: Policy, task: Task): number {
  return policy.retries ?? (task.kind === 'http' ? 3 : 0);
}

/** `--on-limit` alone means not to wait at all. */
export function maxWaitOf({ maxWait, onLimit }: Pick<Policy, 'maxWait' | 'onLimit'>): number | undefined {
  return maxWait ?? (onLimit === undefined ? undefined : 0);
}
