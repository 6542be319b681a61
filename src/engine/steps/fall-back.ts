import type { Task } from '../../job/job.js';
import type { Failure, JobState } from '../job-state.js';
import type { NextAction } from './step.js';

/** Decides what follows a final failure: the job's own fallback if it has one, and then the run's `--fallback`. */
export function fallBack(state: JobState, { outcome, error, wait }: Failure, isStopped: boolean): NextAction {
  const own = state.ownFailure ? undefined : state.job.fallback;
  if (state.ownFailure) state.ownFailure.error += `; its fallback failed too: ${error}`;
  else state.ownFailure = { outcome, error, wait };
  const failure = state.ownFailure;
  state.error = failure.error;

  // The job's own fallback waits for a permit like any job. The exception is a command that replaces a `limited` job:
  // it runs without one, or it would end as `limited` too.
  if (own && !(outcome === 'limited' && own.kind === 'command') && !isStopped) {
    state.switchToFallback(own);
    return { kind: 'attempt' };
  }
  const tasks = [own, state.policy.fallback?.(state.last, failure)].filter(
    (task): task is Task => task !== undefined && task.kind !== 'http',
  );
  return tasks.length > 0 ? { kind: 'run-fallbacks', tasks, failure } : { kind: 'end', ...failure };
}
