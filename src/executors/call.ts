import type { Attempt, AttemptContext } from '../job/attempt.js';
import type { Task } from '../job/job.js';
import { causeOf } from '../support/errors.js';

/** The executor of `wait`, `pipe` and the library, whose tasks are all calls. */
export async function runCall(task: Task, context: AttemptContext): Promise<Attempt> {
  try {
    const pending = task.kind === 'call' ? task.call?.() : undefined;
    // What a function sends leaves only when the event loop has its turn, which other work may put off.
    if (pending instanceof Promise) setImmediate(() => context.onSent());
    else context.onSent();
    return { value: await pending };
  } catch (error) {
    return { error: causeOf(error), value: error };
  }
}
