import type { Attempt } from '../../job/attempt.js';
import type { Verdict } from '../../retry/classify.js';
import type { Case, Trouble } from '../../servers/health/case.js';
import type { Course } from '../course.js';
import { retriesFor } from '../policy.js';
import type { Next, Tried } from './step.js';
import { fail } from './step.js';

const AT_ONCE: Next = { kind: 'retry', waitMs: 0, isRefusal: false };

/** Whether this failure ends a job that could be sent again, were it not out of retries. */
export function isAtStake(course: Course, attempt: Attempt, verdict: Verdict): boolean {
  if (verdict.kind !== 'failed' || !verdict.retry || !course.canResend || attempt.headway) return false;
  const retries = retriesFor(course.policy, course.task);
  return course.retries >= retries && (retries > 0 || attempt.left === false);
}

/** An outage costs a job none of its retries. */
export function sitOutOutage(course: Course, { attempt, verdict, record }: Tried): Next | undefined {
  if (record.takeExcuse()) course.retries = 0;
  const { trouble } = record;
  return trouble?.holdsJobs && isAtStake(course, attempt, verdict) ? { kind: 'await', trouble } : undefined;
}

/** What follows for a job that waited to hear whose fault it was, or that has been picked to find out. */
export function afterOutage(course: Course, record: Case, { fault, reason }: Trouble): Next {
  if (fault === 'hopeless') return fail(`${course.error}; ${reason}`);
  if (record.takeExcuse()) course.retries = 0;
  else if (fault === 'jobs') return fail(course.error ?? '');
  return AT_ONCE;
}
