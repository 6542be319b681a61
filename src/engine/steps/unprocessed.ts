import type { Attempt } from '../../job/attempt.js';
import type { JobState } from '../job-state.js';
import type { EndedAttempt, NextAction } from './step.js';

/** A server that turns a job away more often than this is failing, and the job then backs off as for any failure. */
const MAX_FREE_RESENDS = 10;

export function isResentForFree(state: JobState, { isUnprocessed }: Attempt): boolean {
  return isUnprocessed === true && state.canResend && state.freeResends < MAX_FREE_RESENDS;
}

/** A request that the server did not process is sent again within the same attempt. It needs a new permit. */
export function resendUnprocessed(state: JobState, { attempt }: EndedAttempt): NextAction | undefined {
  if (!isResentForFree(state, attempt)) return undefined;
  state.freeResends += 1;
  return { kind: 'continue' };
}
