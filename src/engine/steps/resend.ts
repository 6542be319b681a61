import type { Course } from '../course.js';
import { endLimited } from './limited.js';
import type { Next, Tried } from './step.js';
import { fail } from './step.js';

/** A refusal is about the budget, so it costs no retry. The server's gates decide how long the job waits. */
export function resendRefused(course: Course, { verdict, hold, now }: Tried): Next | undefined {
  if (verdict.kind !== 'refused') return undefined;
  if (course.policy.retries === 0) return fail(`${course.error} (refused, and --retries 0 never sends twice)`);
  if (!course.canResend) return fail(`${course.error} (refused, and its body was streamed)`);
  // Under a slow limit, the server's being given up on would be over before the job came to hear of it.
  const wait = hold();
  if (wait?.cause === 'refused') return endLimited(course, wait, now);
  // If only this job is refused, the others must get the chance to show it.
  return { kind: 'retry', waitMs: 0, isRefusal: true, yields: ++course.refusals > 1 };
}
