import type { Permit } from '../limiter/permit.js';
import type { Wait } from '../limiter/waiter.js';
import type { Attempt } from './attempt.js';
import type { Job, Task } from './job.js';
import type { Policy } from './policy.js';
import type { Rule } from './rules.js';

export type Outcome = 'ok' | 'fallback' | 'failed' | 'limited' | 'skipped';

export interface Result {
  outcome: Outcome;
  attempts: number;
  /** Epoch milliseconds of the first attempt, or of the end where there was none. */
  startedAt: number;
  /** The time in attempts, and the time that limits, pauses and backoff held it back. */
  durationMs: number;
  waitedMs: number;
  error?: string;
  /** The attempt whose output is the job's, and its task. The receiver discards that output. */
  attempt?: Attempt;
  task?: Task;
  /** The wait that a limited job did not sit out. */
  wait?: Wait;
}

export function resultWithoutAttempt(outcome: Outcome, error?: string): Result {
  return { outcome, error, attempts: 0, startedAt: Date.now(), durationMs: 0, waitedMs: 0 };
}

/** Where one job reports to. */
export interface Receiver {
  /** Called once. The job's slot is held until this settles, so slow output slows the jobs. */
  deliver(result: Result): void | Promise<void>;
  /** Called in place of `deliver` if the job was stopped or aborted before it ever started. */
  drop(): void;
  onPermit?(permit: Permit): void;
  /** Stands in for the engine's policy, for the library's `wrap`. */
  policy?: Policy;
}

export type EngineEvent =
  | { type: 'start'; job: Job; task: Task; attempt: number; waitedMs: number; permit: Permit; rule?: Rule }
  | { type: 'retry'; job: Job; error: string; delayMs: number }
  | { type: 'refused'; job: Job; error: string }
  | { type: 'hook'; job: Job; attempt: Attempt };
