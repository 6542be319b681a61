import type { Attempt } from '../../job/attempt.js';
import type { Task } from '../../job/job.js';
import type { Outcome } from '../../job/result.js';
import type { Wait } from '../../job/wait.js';
import type { Verdict } from '../../retry/classify.js';
import type { Case, Trouble } from '../../servers/health/case.js';
import type { Course, Failure } from '../course.js';

/** What a job does next. `JobRun` carries it out. */
export type Next =
  /** Send the task in hand, as a part of the same attempt. */
  | { kind: 'hop' }
  /** Begin an attempt at the task in hand. */
  | { kind: 'attempt' }
  /** Begin another attempt after a wait. One that `yields` lets the jobs that are waiting go first. */
  | { kind: 'retry'; waitMs: number; isRefusal: boolean; yields?: boolean }
  /** It has no retries left, and waits to hear whether the failure was its server's. */
  | { kind: 'await'; trouble: Trouble }
  /** It was denied, and waits to hear whether it goes again with a new token. If not, `otherwise` says what follows. */
  | { kind: 'denied'; otherwise(): Next }
  /** The task in hand has finally failed. */
  | ({ kind: 'fail' } & Failure)
  /** Run these with no permit, until one succeeds. */
  | { kind: 'stand-in'; tasks: readonly Task[]; failure: Failure }
  | { kind: 'end'; outcome: Outcome; error?: string; wait?: Wait };

/** An attempt that has just ended. */
export interface Tried {
  attempt: Attempt;
  verdict: Verdict;
  record: Case;
  /** It got a 401 or a 403 that a new token may mend. */
  doubtsToken: boolean;
  startedAt: number;
  now: number;
  /** What messages call its server. */
  server: string;
  maxWaitMs: number | undefined;
  random(): number;
  /** What its server holds the next start back for. */
  hold(): Wait | undefined;
  /** Whether its scope is in a streak of refusals, whose pauses hold every job. */
  isPaused: boolean;
  /** As the engine's. */
  narrow(cause: string): boolean;
}

/** Says what follows an attempt, or nothing if that is for a later step to say. */
export type Step = (course: Course, tried: Tried) => Next | undefined;

export function fail(error: string): Next {
  return { kind: 'fail', outcome: 'failed', error };
}
