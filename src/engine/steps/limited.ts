import { NOT_SENT } from '../../job/result.js';
import type { Wait } from '../../job/wait.js';
import { formatDuration } from '../../support/text.js';
import type { Course } from '../course.js';
import type { Next } from './step.js';
import { fail } from './step.js';

/** What follows a wait that is too long to sit out. */
export function endLimited({ error: earlier, primary, policy, retries }: Course, wait: Wait, now: number): Next {
  if (wait.cause === 'hopeless')
    return fail(earlier === undefined || primary ? `${NOT_SENT}: ${wait.reason}` : `${earlier}; ${wait.reason}`);
  const why =
    wait.cause === 'limit'
      ? `over ${wait.reason}: the next start is in ${formatDuration(wait.until - now)}`
      : wait.reason;
  const error = earlier === undefined || primary ? why : `${why} (${earlier})`;
  if (policy.onLimit !== 'skip' || primary) return { kind: 'fail', outcome: 'limited', error, wait };
  // Skipping a retry must not hide the failure before it.
  return retries > 0 ? fail(error) : { kind: 'end', outcome: 'skipped', error, wait };
}
