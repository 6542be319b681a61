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
  /** The streak of consecutive failures at this server that the job was last part of, if any. */
  failureStreak: FailureStreak | undefined;
  /**
   * False if the task has succeeded or finally failed, even if a fallback follows. True if the job goes on to a
   * redirect, a retry, or a wait that may lead to a retry.
   */
  continues: boolean;
}

export type JobEvent =
  | AttemptEvent
  /** A request or command is starting. `attempt` is the attempt's number, from 1. */
  | { type: 'start'; job: Job; task: Task; attempt: number; waitedMs: number; permit: Permit; rule?: Rule }
  /** An attempt has failed, and the job will be tried again after `delayMs`. */
  | { type: 'retry'; job: Job; error: string; delayMs: number }
  /** The server refused an attempt because of its rate limit. The job will be sent again, without using a retry. */
  | { type: 'refused'; job: Job; error: string }
  /** The job's `--on-retry` hook has run. `attempt` has the hook's output. */
  | { type: 'hook'; job: Job; attempt: Attempt };

/** The events of an `Engine`, each with the arguments of its listeners. */
export interface EngineEvents {
  job: [event: JobEvent];
  /** Something that the user should know, and that is not about one job. */
  notice: [message: string];
  /** A message that only `--verbose` shows: the rate, or the number of requests at once, has changed for a server. */
  detail: [message: string];
  /** A slot is free, but none of the queued jobs can start. A list may then read further, to find a job that can. */
  stall: [];
  /** The store or an executor has failed for good, and the engine stops. */
  error: [error: unknown];
}
