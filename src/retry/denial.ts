import type { Attempt } from '../job/attempt.js';
import { statusOf } from '../job/signals.js';
import { errorTextOf, type Verdict } from './classify.js';

/**
 * How likely it is that the token was rejected. `sure`: the server says that the token is invalid. `possible`: a 403,
 * which is most often about the job.
 */
export type Denial = 'sure' | 'possible';

/** Amazon's APIs answer an expired token with these statuses, and not with 401. */
const SAYS_EXPIRED: Readonly<Record<number, RegExp>> = {
  400: /\bExpiredToken/,
  403: /expired.?token|token.{0,40} expired/i,
};

/** Whether a new token might fix a failure. A 403 for a rate limit or a spent quota does not count. */
export function denialOf(attempt: Attempt, verdict: Verdict): Denial | undefined {
  const status = attempt.reply ? statusOf(attempt.reply) : 0;
  if (status === 401) return 'sure';
  if (verdict.kind !== 'failed' || verdict.heldBack) return undefined;
  if (SAYS_EXPIRED[status]?.test(errorTextOf(attempt))) return 'sure';
  return status === 403 ? 'possible' : undefined;
}
