import type { Attempt, AttemptContext } from '../engine/attempt.js';
import type { CallTask } from '../engine/job.js';
import { causeOf } from '../support/errors.js';

export async function runCall({ call }: CallTask, context: AttemptContext): Promise<Attempt> {
  try {
    const pending = call?.();
    context.onSent();
    return { value: await pending };
  } catch (error) {
    return { error: causeOf(error), value: error };
  }
}
