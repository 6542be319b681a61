import type { JobState } from '../job-state.js';
import type { EndedAttempt, NextAction } from './step.js';

/**
 * If this machine had no file descriptor or process left for the job, the job never started. It is queued again, with
 * fewer jobs running at once, and this does not count as an attempt.
 */
export function retryWithFewerSlots(state: JobState, { attempt, reduceSlots }: EndedAttempt): NextAction | undefined {
  if (attempt.fault !== 'crowded' || !state.canResend || !reduceSlots(attempt.error ?? '')) return undefined;
  state.error = undefined;
  return { kind: 'continue' };
}
