import type { Attempt } from '../job/attempt.js';
import type { Job, Task } from '../job/job.js';
import type { Verdict } from '../retry/classify.js';
import type { Permit } from '../scheduler/permit.js';
import type { FailureStreak } from '../servers/health/job-health.js';
import type { Rule } from './rules.js';

/** One request or command has ended. Each hop of a redirect has an event of its own. */
export interface AttemptEvent {
  type: 'attempt';
  task: Task;
  attempt: Attempt;
  verdict: Verdict['kind'];
  permit: Permit;
  durationMs: number;
  /** The server's run of failures that this attempt belongs to, if any. */
  failureStreak: FailureStreak | undefined;
  /** Whether the job will send something more. */
  continues: boolean;
}

export type JobEvent =
  | AttemptEvent
  | { type: 'start'; job: Job; task: Task; attempt: number; waitedMs: number; permit: Permit; rule?: Rule }
  | { type: 'retry'; job: Job; error: string; delayMs: number }
  | { type: 'refused'; job: Job; error: string }
  | { type: 'hook'; job: Job; attempt: Attempt };

/** The events of an `Engine`, each with the arguments of its listeners. */
export interface EngineEvents {
  job: [event: JobEvent];
  /** Something that the user should know, and that is not about one job. */
  notice: [message: string];
  /** A change of pace, which only `--verbose` shows. */
  detail: [message: string];
  /** A slot is free, and none of the jobs sent so far can start. */
  stall: [];
  /** The store or an executor has failed for good, and the engine stops. */
  error: [error: unknown];
}
