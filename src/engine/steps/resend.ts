import { delayMs } from '../../retry/backoff.js';
import type { Course } from '../course.js';
import { endLimited } from './limited.js';
import type { Next, Tried } from './step.js';
import { fail } from './step.js';

/** A refusal costs no retry. Where it pauses the job's scope, the job waits with the others. Otherwise it backs off. */
export function resendRefused(course: Course, { verdict, hold, isPaused, now, random }: Tried): Next | undefined {
  if (verdict.kind !== 'refused') return undefined;
  if (course.policy.retries === 0) return fail(`${course.error} (refused, and --retries 0 never sends twice)`);
  if (!course.canResend) return fail(`${course.error} (refused, and its body was streamed)`);
  // Under a slow limit, the server's being given up on would be over before the job came to hear of it.
  const wait = hold();
  if (wait?.cause === 'refused') return endLimited(course, wait, now);
  const waitMs = isPaused ? 0 : delayMs(course.policy, course.refusals + 1, random);
  // If only this job is refused, the others must get the chance to show it.
  return { kind: 'retry', waitMs, isRefusal: true, yields: ++course.refusals > 1 };
}
