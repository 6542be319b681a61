import type { Course } from '../course.js';
import { retriesFor } from '../policy.js';
import type { Next, Tried } from './step.js';
import { fail } from './step.js';

const MOST_REDIRECTS = 10;
const MOST_RESTARTS = 2;
/** No link expires sooner. */
const SHORTEST_LIFE_MS = 900;
const EXPIRED = [400, 401, 403, 404, 410];
const USES_LINK = [200, 206, 416];

export function followRedirect(course: Course, { verdict, attempt, now }: Tried): Next | undefined {
  if (verdict.kind !== 'ok' || !attempt.redirect) return undefined;
  if (++course.redirects > MOST_REDIRECTS) return fail(`more than ${MOST_REDIRECTS} redirects: it may be a loop`);
  course.task = attempt.redirect;
  course.redirectedAt = now;
  course.isLinkUsed = false;
  return { kind: 'hop' };
}

/** A signed link may have expired while it waited for its permit, or be used up. A GET can ask for a new one. */
export function beginAgain(course: Course, { verdict, attempt, startedAt }: Tried): Next | undefined {
  const { listed, redirectedAt, policy } = course;
  // A link may be good for one use only, so each stretch of a download may ask for a new one.
  if (redirectedAt !== undefined && attempt.unfinished && USES_LINK.includes(attempt.reply?.status ?? 0)) {
    course.isLinkUsed = true;
    if (verdict.kind === 'failed') course.restarts = 0;
  }
  const isStale = redirectedAt !== undefined && (course.isLinkUsed || startedAt - redirectedAt >= SHORTEST_LIFE_MS);
  const isSafe = listed.kind === 'http' && (listed.method === 'GET' || listed.method === 'HEAD');
  if (verdict.kind !== 'failed' || !isStale || !isSafe || !EXPIRED.includes(attempt.reply?.status ?? 0))
    return undefined;
  if (course.restarts >= Math.min(MOST_RESTARTS, retriesFor(policy, listed))) return undefined;
  course.restarts += 1;
  course.task = listed;
  course.redirects = 0;
  course.redirectedAt = undefined;
  return { kind: 'retry', waitMs: 0, isRefusal: false };
}
