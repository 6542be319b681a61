import type { Course } from '../course.js';
import type { Next, Tried } from './step.js';
import { fail } from './step.js';

/** A refusal is about the budget, so it costs no retry. The server's gates decide how long the job waits. */
export function resendRefused(course: Course, { verdict }: Tried): Next | undefined {
  if (verdict.kind !== 'refused') return undefined;
  if (course.policy.retries === 0) return fail(`${course.error} (refused, and --retries 0 never sends twice)`);
  if (!course.canResend) return fail(`${course.error} (refused, and its body was streamed)`);
  // If only this job is refused, the others must get the chance to show it.
  return { kind: 'retry', waitMs: 0, isRefusal: true, yields: ++course.refusals > 1 };
}
