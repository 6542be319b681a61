import { type HttpTask, isSafe, type Task } from '../job/job.js';
import { headerText } from '../servers/signals/header-values.js';
import type { Head } from './answer.js';

/**
 * The request that asks whether a stored answer still holds. Undefined if the answer has no validator, or if the
 * request has conditions of its own, or a method for which a condition means something else.
 */
export function conditionalRequest(task: Task, { reply }: Head): HttpTask | undefined {
  if (task.kind !== 'http' || reply?.status !== 200 || !isSafe(task)) return undefined;
  if (Object.keys(task.headers).some((name) => name.startsWith('if-') || name === 'range')) return undefined;
  const [etag, modified] = [headerText(reply.headers, 'etag'), headerText(reply.headers, 'last-modified')];
  if (etag) return { ...task, headers: { ...task.headers, 'if-none-match': etag } };
  // The header counts whole seconds, so it can't reveal a second change within the second in which the answer was sent.
  if (modified === headerText(reply.headers, 'date')) return undefined;
  return modified ? { ...task, headers: { ...task.headers, 'if-modified-since': modified } } : undefined;
}
