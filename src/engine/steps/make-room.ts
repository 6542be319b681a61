import type { Course } from '../course.js';
import type { Next, Tried } from './step.js';

/** A job that found no descriptor or process to spare was never tried. It goes again when fewer are running. */
export function makeRoom(course: Course, { attempt, narrow }: Tried): Next | undefined {
  if (attempt.fault !== 'crowded' || !course.canResend || !narrow(attempt.error ?? '')) return undefined;
  course.error = undefined;
  return { kind: 'hop' };
}
