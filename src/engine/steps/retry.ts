import { delayMs } from '../../retry/backoff.js';
import { deadlineOf } from '../../scheduler/waiter.js';
import { formatDuration } from '../../support/text.js';
import type { JobState } from '../job-state.js';
import { retriesFor } from '../policy.js';
import { endLimited } from './limited.js';
import type { EndedAttempt, NextAction } from './step.js';
import { fail } from './step.js';

/**
 * While the server refuses many requests in a row, its 503s are probably a rate limit. A job can then get this many
 * without using a retry.
 */
const FREE_503S = 4;

/** A broken download that made progress resumes at no cost in retries. `--retries 0` still never sends twice. */
function resumeDownload(state: JobState, { attempt, verdict }: EndedAttempt): NextAction | undefined {
  if (attempt.needsAnotherRequest) return { kind: 'continue' };
  if (!attempt.downloadProgress || verdict.kind !== 'failed' || !verdict.retry || state.policy.retries === 0)
    return undefined;
  if (attempt.downloadProgress === 'furthest') state.retries = 0;
  return { kind: 'retry', waitMs: 0, isRefusal: false };
}

/** Retries a failed attempt, if the failure is worth a retry and the job has one left. */
export function retryFailed(state: JobState, ended: EndedAttempt): NextAction | undefined {
  return resumeDownload(state, ended) ?? backOff(state, ended);
}

function backOff(
  state: JobState,
  { verdict, isPaused, now, serverName, maxWaitMs, random }: EndedAttempt,
): NextAction | undefined {
  const { policy, task } = state;
  if (verdict.kind === 'failed' && verdict.refusal && isPaused && state.retries > 0 && state.refusals++ < FREE_503S)
    state.retries -= 1;
  if (verdict.kind !== 'failed' || state.retries >= retriesFor(policy, task) || !state.canResend) return undefined;
  if (verdict.heldBack) return fail(`${state.error} (not retried: ${verdict.heldBack})`);
  if (!verdict.retry) return undefined;

  const askedMs = verdict.retryAfterMs ?? 0;
  if (now + askedMs > deadlineOf({ maxWaitMs }, 'server', now)) {
    const reason = `${serverName} asked for ${formatDuration(askedMs)}`;
    return endLimited(state, { cause: 'server', until: now + askedMs, reason }, now);
  }
  return { kind: 'retry', waitMs: Math.max(askedMs, delayMs(policy, ++state.retries, random)), isRefusal: false };
}
