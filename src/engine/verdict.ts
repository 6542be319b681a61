import type { Attempt } from '../job/attempt.js';
import type { Task } from '../job/job.js';
import { isAccepted } from '../retry/accept.js';
import { classify, failIfRejected, OK, type Verdict } from '../retry/classify.js';
import { healthSignalOf, SERVED } from '../retry/health-signal.js';
import type { ScopedRequest } from '../servers/scopes/scopes.js';
import type { JobAuth } from './auth/job-auth.js';
import type { JobState } from './job-state.js';
import type { EngineOptions } from './options.js';
import type { OriginSession } from './origin-session.js';
import { heldBackAfterCheck, retriesFor } from './policy.js';
import type { Settlement } from './pricing.js';
import type { Check, Checked } from './send.js';
import { isLastTry } from './steps/outage.js';
import { isResentForFree } from './steps/unprocessed.js';

const NO_CHECK = { value: undefined };

/** Everything that has a say in the verdict on an attempt. */
export interface VerdictContext<T> {
  state: JobState;
  scoped: ScopedRequest;
  session: OriginSession;
  auth: JobAuth | undefined;
  settlement: Settlement | undefined;
  check: Check<T> | undefined;
  options: Pick<EngineOptions, 'ignoresRefusals' | 'maxOutageMs'>;
}

export interface Judgement<T> {
  verdict: Verdict;
  /** The attempt got a 401 or a 403 that a new access token may cure. */
  mayNeedToken: boolean;
  /** Whether the server gave a final answer that counts as a success, even if the caller's check then failed it. */
  isServed: boolean;
  checked?: T;
}

/** Runs the caller's check. If the check fails, its error is put on the attempt. */
export function runCheck<T>(
  check: Check<T> | undefined,
  attempt: Attempt,
  task: Task,
  state: JobState,
): Checked<T | undefined> {
  const checked = check?.(attempt, task, () => state.resultWith(attempt, task)) ?? NO_CHECK;
  if ('error' in checked) Object.assign(attempt, { error: checked.error, fault: 'final' });
  return checked;
}

/**
 * The one place where an attempt gets its verdict. It classifies the response, reports it to the token policy, the cost
 * settlement and the server's state, applies `--accept`, and then runs the caller's check.
 */
export function judge<T>(attempt: Attempt, context: VerdictContext<T>): Judgement<T> {
  const { state, scoped, auth, check } = context;
  const { task, policy } = state;
  failIfRejected(task, attempt, policy);
  const classified = classify(task, attempt, policy, scoped.request.tokens);
  const mayNeedToken = (auth?.noteEnd(attempt, classified) ?? false) && !state.isDeniedItself;
  const accepted = !mayNeedToken && isAccepted(policy, attempt, classified);
  // An accepted error says nothing against the server's health, but an accepted refusal still slows the pace.
  const reported = accepted && classified.kind === 'failed' ? OK : classified;
  const isRefusedAlone = reportToServer(attempt, reported, mayNeedToken, context);

  if (accepted) {
    Object.assign(attempt, { isAccepted: true, error: undefined, redirect: undefined });
  } else if (isRefusedAlone) {
    const retryAfterMs = classified.kind === 'ok' ? undefined : classified.refusal?.waitMs;
    const note = 'refused while other jobs are served';
    return { verdict: { kind: 'failed', retry: true, retryAfterMs, note }, mayNeedToken, isServed: false };
  } else if (classified.kind !== 'ok' || attempt.redirect) {
    return { verdict: classified, mayNeedToken, isServed: false };
  }
  const checked = runCheck(check, attempt, task, state);
  if ('error' in checked) return { verdict: failedCheck(checked.retry === true, state), mayNeedToken, isServed: true };
  return { verdict: OK, mayNeedToken, isServed: true, checked: checked.value };
}

function failedCheck(retry: boolean, { task, policy }: JobState): Verdict {
  const heldBack = retry ? heldBackAfterCheck(policy, task) : undefined;
  return heldBack ? { kind: 'failed', retry: false, heldBack } : { kind: 'failed', retry };
}

/**
 * Reports the attempt to the cost settlement and to the server's state. Returns true if the server refuses this job
 * while it serves others.
 */
function reportToServer<T>(
  attempt: Attempt,
  classified: Verdict,
  mayNeedToken: boolean,
  { state, scoped, session, settlement, options }: VerdictContext<T>,
): boolean {
  const { task, policy } = state;
  settlement?.end(attempt);
  // Don't lower the rate if we counted too few model tokens: treat the refusal like one that the server announced.
  const reported: Verdict =
    classified.kind === 'refused' && settlement?.refused(attempt)
      ? { kind: 'refused', refusal: { ...classified.refusal, announced: true } }
      : classified;
  const refusal = reported.kind === 'ok' ? undefined : reported.refusal;
  if (refusal && options.ignoresRefusals) {
    session.report(scoped, SERVED, undefined, false);
    return false;
  }
  const mayBeDown = options.maxOutageMs !== undefined && retriesFor(policy, task) > 0;
  const showsNothing = mayNeedToken || isResentForFree(state, attempt);
  const signal = showsNothing ? ({ kind: 'none' } as const) : healthSignalOf(task, attempt, reported, mayBeDown);
  return session.report(scoped, signal, refusal, isLastTry(state, attempt, reported));
}
