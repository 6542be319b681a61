import { type Attempt, discardOutput } from '../job/attempt.js';
import type { Task } from '../job/job.js';
import type { Course } from './course.js';
import type { Next } from './steps/step.js';

export interface StandInHost {
  isInterrupted(): boolean;
  execute(task: Task): Promise<Attempt>;
  passes(attempt: Attempt, task: Task): boolean;
}

/** Runs a failed job's stand-ins until one succeeds, and gives how the job ends. */
export async function runStandIns(
  course: Course,
  { tasks, failure }: Extract<Next, { kind: 'stand-in' }>,
  host: StandInHost,
): Promise<Next> {
  for (const task of tasks) {
    if (host.isInterrupted()) break;
    const attempt = await host.execute(task);
    if (attempt.error === undefined && host.passes(attempt, task)) {
      course.keep(attempt);
      course.task = task;
      return { kind: 'end', outcome: 'fallback', error: failure.error };
    }
    failure.error += `; the fallback failed too: ${attempt.error}`;
    if (task.kind === 'call') course.keep(attempt);
    else discardOutput(attempt);
  }
  return { kind: 'end', ...failure };
}
