import type { Attempt } from '../job/attempt.js';
import type { Task } from '../job/job.js';
import { statusOf } from '../job/signals.js';
import type { HealthSignal } from '../servers/health/job-health.js';
import type { Verdict } from './classify.js';
import { coversCode, HTTP_RETRY_ON } from './retry-on.js';

export const SERVED: HealthSignal = { kind: 'served' };
const NONE: HealthSignal = { kind: 'none' };

/**
 * A failure's cause in a few words. It has no details of the job, so jobs that fail in the same way get the same text.
 */
export function causeOfFailure({ reply, fault, error = '' }: Attempt): string {
  if (!reply || fault || statusOf(reply) < 400) return error;
  return `${reply.status < 400 ? 'an error inside ' : ''}HTTP ${reply.status}`;
}

/**
 * What an attempt shows about its server's health. A command's failure shows nothing, unless `mayBeDown`: the user has
 * said that such failures can be an outage.
 */
export function healthSignalOf(task: Task, attempt: Attempt, verdict: Verdict, mayBeDown: boolean): HealthSignal {
  if (verdict.kind === 'ok') return SERVED;
  if (verdict.kind === 'refused') return verdict.refusal.announced ? NONE : { kind: 'refused' };
  if (attempt.downloadProgress || (attempt.needsAnotherRequest && attempt.reply)) return SERVED;
  const { reply, fault, wasSent } = attempt;
  const cause = causeOfFailure(attempt);
  if (task.kind !== 'http') return mayBeDown && verdict.retry ? { kind: 'down', cause, scope: 'either' } : NONE;
  if (fault === 'network' || fault === 'timeout') return { kind: 'down', cause, scope: wasSent ? 'either' : 'server' };
  if (fault || !reply) return NONE;
  const status = statusOf(reply);
  if (status >= 500 && (verdict.retry || coversCode(HTTP_RETRY_ON, status)))
    return { kind: 'down', cause, scope: status === 500 ? 'job' : 'either', retryAfterMs: verdict.retryAfterMs };
  return status === 401 ? { kind: 'denied' } : status === 429 ? NONE : SERVED;
}
