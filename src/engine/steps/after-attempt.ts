import { isAccepted } from '../../retry/accept.js';
import type { JobState } from '../job-state.js';
import { retryWithFewerSlots } from './out-of-resources.js';
import { waitOutOutage } from './outage.js';
import { followRedirect, renewExpiredLink } from './redirect.js';
import { resendRefused } from './resend.js';
import { retryFailed } from './retry.js';
import type { EndedAttempt, NextAction, Step } from './step.js';
import { fail } from './step.js';
import { resendUnprocessed } from './unprocessed.js';

/** Asked in this order. The first step that gives an answer decides. */
const STEPS: readonly Step[] = [
  followRedirect,
  renewToken,
  renewExpiredLink,
  retryWithFewerSlots,
  resendUnprocessed,
  resendRefused,
  waitOutOutage,
  retryFailed,
];

/** A request that got a 401 or a 403 was not carried out, so even a POST may be sent again. That costs no retry. */
function renewToken(state: JobState, ended: EndedAttempt): NextAction | undefined {
  if (!ended.mayNeedToken) return undefined;
  const otherwise = (): NextAction => {
    // The attempt has been judged a failure, so it takes one more for `--accept` to make a result of the denial.
    state.isDeniedItself = isAccepted(state.policy, ended.attempt, ended.verdict);
    return state.isDeniedItself ? { kind: 'attempt' } : afterAttempt(state, { ...ended, mayNeedToken: false });
  };
  return { kind: 'wait-for-token', otherwise };
}

/** Decides what a job does after an attempt. If no step has anything to add, the job ends with the verdict. */
export function afterAttempt(state: JobState, ended: EndedAttempt): NextAction {
  const { verdict, attempt } = ended;
  if (verdict.kind !== 'ok')
    state.error = attempt.error ?? `its ${state.task.kind === 'http' ? 'body' : 'output'} says that it was throttled`;
  if (verdict.kind === 'failed' && verdict.note) state.error += ` (${verdict.note})`;
  for (const step of STEPS) {
    const next = step(state, ended);
    if (next) return next;
  }
  if (verdict.kind !== 'ok') return fail(state.error ?? '');
  return { kind: 'end', outcome: state.ownFailure ? 'fallback' : 'ok', error: state.ownFailure?.error };
}
