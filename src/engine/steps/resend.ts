import { delayMs } from '../../retry/backoff.js';
import type { JobState } from '../job-state.js';
import { endLimited } from './limited.js';
import type { EndedAttempt, NextAction } from './step.js';
import { fail } from './step.js';

/**
 * Sends a refused job again, which costs no retry. If the refusal has paused the server's jobs, this job waits with
 * them. Otherwise it backs off alone.
 */
export function resendRefused(
  state: JobState,
  { verdict, serverWait, isPaused, now, random }: EndedAttempt,
): NextAction | undefined {
  if (verdict.kind !== 'refused') return undefined;
  if (state.policy.retries === 0) return fail(`${state.error} (refused, and --retries 0 never sends twice)`);
  if (!state.canResend) return fail(`${state.error} (refused, and its body was streamed)`);
  // Check now whether the server has been given up on. That state lasts only for a while, and under a slow limit it
  // would be over before the job's next turn.
  const wait = serverWait();
  if (wait?.cause === 'refused') return endLimited(state, wait, now);
  const waitMs = isPaused ? 0 : delayMs(state.policy, state.refusals + 1, random);
  // After a second refusal other jobs go first, which shows whether the server refuses only this one.
  return { kind: 'retry', waitMs, isRefusal: true, movesToBack: ++state.refusals > 1 };
}
