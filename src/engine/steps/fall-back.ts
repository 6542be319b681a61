import type { Task } from '../../job/job.js';
import type { Course, Failure } from '../course.js';
import type { Next } from './step.js';

/** What follows a final failure: the job's own fallback, and then the one for all jobs. */
export function fallBack(course: Course, { outcome, error, wait }: Failure, isStopped: boolean): Next {
  const own = course.primary ? undefined : course.job.fallback;
  if (course.primary) course.primary.error += `; its fallback failed too: ${error}`;
  else course.primary = { outcome, error, wait };
  const failure = course.primary;
  course.error = failure.error;

  // A command that stands in for a limited job could never run if it needed a permit too.
  if (own && !(outcome === 'limited' && own.kind === 'command') && !isStopped) {
    course.turnTo(own);
    return { kind: 'attempt' };
  }
  const tasks = [own, course.policy.fallback?.(course.last, failure)].filter(
    (task): task is Task => task !== undefined && task.kind !== 'http',
  );
  return tasks.length > 0 ? { kind: 'stand-in', tasks, failure } : { kind: 'end', ...failure };
}
