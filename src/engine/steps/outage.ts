import type { Attempt } from '../../job/attempt.js';
import type { Verdict } from '../../retry/classify.js';
import type { FailureStreak, JobHealth } from '../../servers/health/job-health.js';
import type { JobState } from '../job-state.js';
import { retriesFor } from '../policy.js';
import type { EndedAttempt, NextAction } from './step.js';
import { fail } from './step.js';

const AT_ONCE: NextAction = { kind: 'retry', waitMs: 0, isRefusal: false };

/** Whether the failure is worth a retry, but the job has used up its retries. */
export function isLastTry(state: JobState, attempt: Attempt, verdict: Verdict): boolean {
  if (verdict.kind !== 'failed' || !verdict.retry || !state.canResend || attempt.downloadProgress) return false;
  const retries = retriesFor(state.policy, state.task);
  return state.retries >= retries && (retries > 0 || attempt.wasSent === false);
}

/**
 * An outage costs a job none of its retries: they are given back once the server is found to have been down. A job with
 * none left waits for that finding before it fails.
 */
export function waitOutOutage(state: JobState, { attempt, verdict, health }: EndedAttempt): NextAction | undefined {
  if (health.takeRetryRefund()) state.retries = 0;
  const streak = health.streak;
  return streak?.holdsJobs && isLastTry(state, attempt, verdict) ? { kind: 'wait-for-probe', streak } : undefined;
}

/** Decides what follows for a job that waited for a health probe, or that has been picked to be that probe. */
export function afterOutage(state: JobState, health: JobHealth, { fault, reason }: FailureStreak): NextAction {
  if (fault === 'hopeless') return fail(`${state.error}; ${reason}`);
  if (health.takeRetryRefund()) state.retries = 0;
  else if (fault === 'jobs') return fail(state.error ?? '');
  return AT_ONCE;
}
