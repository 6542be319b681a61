import type { Course } from '../course.js';
import type { Next, Tried } from './step.js';
import { fail } from './step.js';

const MOST_REDIRECTS = 10;

export function followRedirect(course: Course, { verdict, attempt }: Tried): Next | undefined {
  if (verdict.kind !== 'ok' || !attempt.redirect) return undefined;
  if (++course.redirects > MOST_REDIRECTS) return fail(`more than ${MOST_REDIRECTS} redirects: it may be a loop`);
  course.task = attempt.redirect;
  return { kind: 'hop' };
}
