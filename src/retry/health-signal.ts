import type { Attempt } from '../job/attempt.js';
import type { Task } from '../job/job.js';
import { statusOf } from '../job/signals.js';
import type { HealthSignal } from '../servers/health/job-health.js';
import type { Verdict } from './classify.js';
import { coversCode, HTTP_RETRY_ON } from './retry-on.js';

export const SERVED: HealthSignal = { kind: 'served' };
const NONE: HealthSignal = { kind: 'none' };

/**
 * A failure's cause in a few words, such as "HTTP 503". The response's body is left out, so that jobs that fail in the
 * same way get the same text.
 */
export function causeOfFailure({ reply, fault, error = '' }: Attempt): string {
  if (!reply || fault || statusOf(reply) < 400) return error;
  // `statusOf` is the status of an error inside the body if there is one, as in a 200 that reports a failure.
  return `${reply.status < 400 ? 'an error inside ' : ''}HTTP ${reply.status}`;
}

/**
 * What an attempt shows about its server's health, for telling an outage from bad jobs. A command's failure shows
 * nothing unless `mayBeDown`, which is true if the user gave both `--max-outage` and `--retries`.
 */
export function healthSignalOf(task: Task, attempt: Attempt, verdict: Verdict, mayBeDown: boolean): HealthSignal {
  if (verdict.kind === 'ok') return SERVED;
  // If quota headers explain a refusal, there is no need to find out whether the job caused it.
  if (verdict.kind === 'refused') return verdict.refusal.announced ? NONE : { kind: 'refused' };
  // A download that is unfinished, but that the server has answered, shows that the server is up.
  if (attempt.downloadProgress || (attempt.needsAnotherRequest && attempt.reply)) return SERVED;
  const { reply, fault, wasSent } = attempt;
  const cause = causeOfFailure(attempt);
  if (task.kind !== 'http') return mayBeDown && verdict.retry ? { kind: 'down', cause, scope: 'either' } : NONE;
  // `scope` is whose fault the failure probably is. A request that never got a connection can't be at fault.
  if (fault === 'network' || fault === 'timeout') return { kind: 'down', cause, scope: wasSent ? 'either' : 'server' };
  if (fault || !reply) return NONE;
  const status = statusOf(reply);
  if (status >= 500 && (verdict.retry || coversCode(HTTP_RETRY_ON, status)))
    return { kind: 'down', cause, scope: status === 500 ? 'job' : 'either', retryAfterMs: verdict.retryAfterMs };
  // A 429 gets here only if it is final, as for a spent paid quota. Any other error shows that the server is up.
  return status === 401 ? { kind: 'denied' } : status === 429 ? NONE : SERVED;
}
