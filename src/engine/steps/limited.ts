import { NOT_SENT } from '../../job/result.js';
import type { Wait } from '../../job/wait.js';
import { formatDuration } from '../../support/text.js';
import type { JobState } from '../job-state.js';
import type { NextAction } from './step.js';
import { fail } from './step.js';

/** Decides how a job ends when it gets no permit: the wait is too long, or the server has been given up on. */
export function endLimited(
  { error: earlier, ownFailure, policy, retries }: JobState,
  wait: Wait,
  now: number,
): NextAction {
  if (wait.cause === 'unusable')
    return fail(earlier === undefined || ownFailure ? `${NOT_SENT}: ${wait.reason}` : `${earlier}; ${wait.reason}`);
  const why =
    wait.cause === 'limit'
      ? `over ${wait.reason}: the next start is in ${formatDuration(wait.until - now)}`
      : wait.reason;
  const error = earlier === undefined || ownFailure ? why : `${why} (${earlier})`;
  if (policy.onLimit !== 'skip' || ownFailure) return { kind: 'fail', outcome: 'limited', error, wait };
  // Skipping a retry must not hide the failure before it.
  return retries > 0 ? fail(error) : { kind: 'end', outcome: 'skipped', error, wait };
}
