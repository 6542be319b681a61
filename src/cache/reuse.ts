// Which answers are worth keeping, and which stored ones count as a success under this run's flags.
import type { Policy } from '../engine/policy.js';
import type { Attempt } from '../job/attempt.js';
import type { Task } from '../job/job.js';
import type { Result } from '../job/result.js';
import { NO_TOKENS } from '../job/signals.js';
import { isAccepted } from '../retry/accept.js';
import { classify, failIfRejected } from '../retry/classify.js';

export type ReusePolicy = Pick<Policy, 'accept' | 'retryOn' | 'throttledWhen'>;

/** A 304 has no answer in it. The others are about the moment or the token, even if `--accept` names them. */
const PASSING_STATUSES = [304, 401, 403, 408, 429];
const REDIRECTS = [301, 302, 303, 307, 308];

/** A fallback's answer is not the job's. A response that the proxy has streamed to its client has no output to keep. */
export function isWorthKeeping({ outcome, attempt }: Result): boolean {
  const status = attempt?.reply?.status ?? 0;
  return (
    outcome === 'ok' &&
    attempt?.stdout !== undefined &&
    !attempt.isDoubtful &&
    status < 500 &&
    !PASSING_STATUSES.includes(status)
  );
}

/** Judges a stored attempt as the engine would a fresh one, since the run that stored it may have had other flags. */
export function isSuccess(attempt: Attempt, task: Task, policy: ReusePolicy): boolean {
  const { reply, exit } = attempt;
  const isRedirected = task.kind === 'http' && task.firstUrl !== undefined;
  // This run would have stopped at the redirect.
  if (isRedirected && policy.accept?.some(([from, to]) => REDIRECTS.some((code) => code >= from && code <= to)))
    return false;
  const needsAccepting = reply ? reply.status >= 400 || REDIRECTS.includes(reply.status) : exit?.status !== 0;
  failIfRejected(task, attempt, policy);
  const verdict = classify(task, attempt, policy, NO_TOKENS);
  if (!isAccepted(policy, attempt, verdict)) return !needsAccepting && verdict.kind === 'ok';
  Object.assign(attempt, { isAccepted: true, error: undefined });
  return true;
}
