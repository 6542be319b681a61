import type { Attempt } from '../../job/attempt.js';
import type { Task } from '../../job/job.js';
import type { Outcome } from '../../job/result.js';
import type { Wait } from '../../job/wait.js';
import type { Verdict } from '../../retry/classify.js';
import type { FailureStreak, JobHealth } from '../../servers/health/job-health.js';
import type { Failure, JobState } from '../job-state.js';

/** What a job does next. The steps decide it, and `JobRun` carries it out. */
export type NextAction =
  /** Send the current task as a part of the same attempt, as for a redirect. */
  | { kind: 'continue' }
  /** Send the current task as a new attempt. */
  | { kind: 'attempt' }
  /** Make a new attempt after a delay. With `movesToBack`, the jobs that are waiting now go first. */
  | { kind: 'retry'; waitMs: number; isRefusal: boolean; movesToBack?: boolean }
  /** The job has no retries left. Wait until a health probe shows whether the server caused its failures. */
  | { kind: 'wait-for-probe'; streak: FailureStreak }
  /** The job got a 401 or a 403. Wait to hear whether it gets a new token. If not, `otherwise` says what follows. */
  | { kind: 'wait-for-token'; otherwise(): NextAction }
  /** The current task has failed for good. A fallback may follow. */
  | ({ kind: 'fail' } & Failure)
  /** Run these fallbacks, with no permit, until one succeeds. */
  | { kind: 'run-fallbacks'; tasks: readonly Task[]; failure: Failure }
  | { kind: 'end'; outcome: Outcome; error?: string; wait?: Wait };

/** An attempt that has just ended, and what the steps need to know about it. */
export interface EndedAttempt {
  attempt: Attempt;
  verdict: Verdict;
  /** How the job has fared at this server. */
  health: JobHealth;
  /** The attempt got a 401 or a 403 that a new access token may cure. */
  mayNeedToken: boolean;
  startedAt: number;
  now: number;
  serverName: string;
  maxWaitMs: number | undefined;
  random(): number;
  /** What the job would have to wait for at this server if it were sent again now. */
  serverWait(): Wait | undefined;
  /** Whether the server is refusing request after request, so that all its jobs are paused together. */
  isPaused: boolean;
  /** Lets fewer jobs run at once. Returns false if only one is running. */
  reduceSlots(cause: string): boolean;
}

/** Decides what follows an attempt, or returns undefined to leave that to a later step. */
export type Step = (state: JobState, ended: EndedAttempt) => NextAction | undefined;

export function fail(error: string): NextAction {
  return { kind: 'fail', outcome: 'failed', error };
}
