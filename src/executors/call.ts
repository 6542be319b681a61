import type { Attempt, AttemptContext } from '../job/attempt.js';
import type { Task } from '../job/job.js';
import { causeOf } from '../support/errors.js';

/** The executor of `wait`, `pipe` and the library, whose tasks are all calls. */
export async function runCall(task: Task, context: AttemptContext): Promise<Attempt> {
  try {
    const pending = task.kind === 'call' ? task.call?.() : undefined;
    context.onSent();
    return { value: await pending };
  } catch (error) {
    return { error: causeOf(error), value: error };
  }
}
