import type { Course } from '../course.js';
import { makeRoom } from './make-room.js';
import { sitOutOutage } from './outage.js';
import { beginAgain, followRedirect } from './redirect.js';
import { resendRefused } from './resend.js';
import { retryFailed } from './retry.js';
import type { Next, Step, Tried } from './step.js';
import { fail } from './step.js';

/** The first that has an answer decides. */
const STEPS: readonly Step[] = [
  followRedirect,
  renewToken,
  beginAgain,
  makeRoom,
  resendRefused,
  sitOutOutage,
  retryFailed,
];

/** A denied request was not carried out, so any method may go again, and at no cost to its retries. */
function renewToken(course: Course, tried: Tried): Next | undefined {
  if (!tried.doubtsToken) return undefined;
  return { kind: 'denied', otherwise: (): Next => afterAttempt(course, { ...tried, doubtsToken: false }) };
}

export function afterAttempt(course: Course, tried: Tried): Next {
  const { verdict, attempt } = tried;
  if (verdict.kind !== 'ok')
    course.error = attempt.error ?? `its ${course.task.kind === 'http' ? 'body' : 'output'} says that it was throttled`;
  if (verdict.kind === 'failed' && verdict.note) course.error += ` (${verdict.note})`;
  for (const step of STEPS) {
    const next = step(course, tried);
    if (next) return next;
  }
  if (verdict.kind !== 'ok') return fail(course.error ?? '');
  return { kind: 'end', outcome: course.primary ? 'fallback' : 'ok', error: course.primary?.error };
}
