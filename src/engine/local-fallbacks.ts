import { type Attempt, discardOutput } from '../job/attempt.js';
import type { Task } from '../job/job.js';
import type { JobState } from './job-state.js';
import type { NextAction } from './steps/step.js';

export interface FallbackRunner {
  isInterrupted(): boolean;
  execute(task: Task): Promise<Attempt>;
  /** Whether the attempt passes the check of the job's caller. */
  passes(attempt: Attempt, task: Task): boolean;
}

/** Runs a failed job's fallback commands or functions, with no permit, until one succeeds. Returns how the job ends. */
export async function runLocalFallbacks(
  state: JobState,
  { tasks, failure }: Extract<NextAction, { kind: 'run-fallbacks' }>,
  runner: FallbackRunner,
): Promise<NextAction> {
  for (const task of tasks) {
    if (runner.isInterrupted()) break;
    const attempt = await runner.execute(task);
    if (attempt.error === undefined && runner.passes(attempt, task)) {
      state.keep(attempt);
      state.task = task;
      return { kind: 'end', outcome: 'fallback', error: failure.error };
    }
    failure.error += `; the fallback failed too: ${attempt.error}`;
    // The library's caller is given what its fallback function threw.
    if (task.kind === 'call') state.keep(attempt);
    else discardOutput(attempt);
  }
  return { kind: 'end', ...failure };
}
