import type { Attempt, AttemptContext } from '../job/attempt.js';
import type { Task } from '../job/job.js';
import { causeOf } from '../support/errors.js';
import { LinkedList, type ListNode } from '../support/linked-list.js';

/**
 * An async function's request leaves only on a later turn of the event loop, which other work may delay. These are the
 * running calls that count as sent on the next turn.
 */
const unsent = new LinkedList<AttemptContext>();
let isScheduled = false;

function markSent(): void {
  isScheduled = false;
  const contexts = unsent.items();
  // Emptied first, since `onSent` may start further calls.
  while (unsent.first) unsent.remove(unsent.first);
  for (const context of contexts) context.onSent();
}

/** Runs a task's function, if it has one. This is the executor for `wait`, `pipe` and the library. */
export async function runCall(task: Task, context: AttemptContext): Promise<Attempt> {
  let node: ListNode<AttemptContext> | undefined;
  try {
    const pending = task.kind === 'call' ? task.call?.() : undefined;
    if (pending instanceof Promise) {
      node = unsent.add(context);
      if (!isScheduled) setImmediate(markSent);
      isScheduled = true;
    } else {
      context.onSent();
    }
    return { value: await pending };
  } catch (error) {
    return { error: causeOf(error), value: error };
  } finally {
    unsent.remove(node);
  }
}
