import { delayMs } from '../../retry/backoff.js';
import { deadlineOf } from '../../scheduler/waiter.js';
import { formatDuration } from '../../support/text.js';
import type { Course } from '../course.js';
import { retriesFor } from '../policy.js';
import { endLimited } from './limited.js';
import type { Next, Tried } from './step.js';
import { fail } from './step.js';

const FREE_503S = 4;

/** A download that got further costs no retry. As for a refusal, `--retries 0` still never sends twice. */
function goOn(course: Course, { attempt, verdict }: Tried): Next | undefined {
  if (attempt.asksAgain) return { kind: 'hop' };
  if (!attempt.headway || verdict.kind !== 'failed' || !verdict.retry || course.policy.retries === 0) return undefined;
  if (attempt.headway === 'furthest') course.retries = 0;
  return { kind: 'retry', waitMs: 0, isRefusal: false };
}

export function retryFailed(course: Course, tried: Tried): Next | undefined {
  return goOn(course, tried) ?? backOff(course, tried);
}

function backOff(course: Course, { verdict, isPaused, now, server, maxWaitMs, random }: Tried): Next | undefined {
  const { policy, task } = course;
  // A 503 in a streak of them is most likely about the pace, so the first few cost no retry.
  if (verdict.kind === 'failed' && verdict.refusal && isPaused && course.retries > 0 && course.refusals++ < FREE_503S)
    course.retries -= 1;
  if (verdict.kind !== 'failed' || course.retries >= retriesFor(policy, task) || !course.canResend) return undefined;
  if (verdict.heldBack) return fail(`${course.error} (not retried: ${verdict.heldBack})`);
  if (!verdict.retry) return undefined;

  const askedMs = verdict.retryAfterMs ?? 0;
  if (now + askedMs > deadlineOf({ maxWaitMs }, 'server', now)) {
    const reason = `${server} asked for ${formatDuration(askedMs)}`;
    return endLimited(course, { cause: 'server', until: now + askedMs, reason }, now);
  }
  return { kind: 'retry', waitMs: Math.max(askedMs, delayMs(policy, ++course.retries, random)), isRefusal: false };
}
