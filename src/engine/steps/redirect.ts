import { isSafe } from '../../job/job.js';
import type { JobState } from '../job-state.js';
import { retriesFor } from '../policy.js';
import type { EndedAttempt, NextAction } from './step.js';
import { fail } from './step.js';

const MAX_REDIRECTS = 10;
const MAX_RESTARTS = 2;
/** A link that fails sooner than this after its redirect is not taken to have expired. */
const MIN_LIFE_MS = 900;
/** The statuses with which servers answer an expired link, and those which show that a download link has been used. */
const EXPIRED = [400, 401, 403, 404, 410];
const USES_LINK = [200, 206, 416];

export function followRedirect(state: JobState, { verdict, attempt, now }: EndedAttempt): NextAction | undefined {
  if (verdict.kind !== 'ok' || !attempt.redirect) return undefined;
  if (++state.redirects > MAX_REDIRECTS) return fail(`more than ${MAX_REDIRECTS} redirects: it may be a loop`);
  state.task = attempt.redirect;
  state.redirectedAt = now;
  state.isLinkUsed = false;
  return { kind: 'continue' };
}

/**
 * A redirect may lead to a signed link that expires while the job waits for its permit, or that works only once. A GET
 * or HEAD then starts again at its original URL, to get a new link.
 */
export function renewExpiredLink(
  state: JobState,
  { verdict, attempt, startedAt }: EndedAttempt,
): NextAction | undefined {
  const { original, redirectedAt, policy } = state;
  // A download may need a new link after every break, so each part that it receives resets the count of restarts.
  if (redirectedAt !== undefined && attempt.unfinished && USES_LINK.includes(attempt.reply?.status ?? 0)) {
    state.isLinkUsed = true;
    if (verdict.kind === 'failed') state.restarts = 0;
  }
  const isStale = redirectedAt !== undefined && (state.isLinkUsed || startedAt - redirectedAt >= MIN_LIFE_MS);
  if (verdict.kind !== 'failed' || !isStale || !isSafe(original) || !EXPIRED.includes(attempt.reply?.status ?? 0))
    return undefined;
  if (state.restarts >= Math.min(MAX_RESTARTS, retriesFor(policy, original))) return undefined;
  state.restarts += 1;
  state.task = original;
  state.redirects = 0;
  state.redirectedAt = undefined;
  return { kind: 'retry', waitMs: 0, isRefusal: false };
}
