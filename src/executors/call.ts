import type { Attempt, AttemptContext } from '../job/attempt.js';
import type { Task } from '../job/job.js';
import { causeOf } from '../support/errors.js';

/** Runs a task's function, if it has one. This is the executor for `wait`, `pipe` and the library. */
export async function runCall(task: Task, context: AttemptContext): Promise<Attempt> {
  try {
    const pending = task.kind === 'call' ? task.call?.() : undefined;
    // An async function's request is only sent on a later event loop iteration, which other work may delay.
    if (pending instanceof Promise) setImmediate(() => context.onSent());
    else context.onSent();
    return { value: await pending };
  } catch (error) {
    return { error: causeOf(error), value: error };
  }
}
