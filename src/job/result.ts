import type { Attempt } from './attempt.js';
import type { Task } from './job.js';
import type { Spool } from './spool.js';
import type { Wait } from './wait.js';

export type Outcome = 'ok' | 'fallback' | 'failed' | 'limited' | 'skipped';

/** What `--select` and `--column` extracted from an output. */
export interface Picked {
  /** The extracted JSON, for the job's record. */
  value?: Spool;
  /** The job's lines of the output table. */
  rows?: Spool;
}

/** The final result of a job, after all its attempts. */
export interface Result {
  outcome: Outcome;
  attempts: number;
  /** When the first attempt started, in epoch milliseconds. If there was no attempt, when the job ended. */
  startedAt: number;
  /** The time spent in attempts. */
  durationMs: number;
  /** The time for which limits, pauses and backoff held the job back. */
  waitedMs: number;
  error?: string;
  /** The attempt whose output is the job's output. Whoever receives the result must discard that output. */
  attempt?: Attempt;
  /** The task of that attempt. */
  task?: Task;
  picked?: Picked;
  /** The page's number, counting from 1, for a job that has pages. */
  page?: number;
  /** For a job that is submitted and then polled, how many times it was asked for. */
  polls?: number;
  /** Under `--batch`, the `seq` of the first job of the batch. */
  batch?: number;
  /** Set if the answer came from `--cache`. `attempts` is then 0, unless the server was asked to confirm it. */
  cached?: boolean;
  /** For a `limited` job, the wait that was too long. */
  wait?: Wait;
}

/** Everything that a result holds in memory or in temporary files. */
export function spoolsOf({ attempt, picked }: Result): Array<Spool | undefined> {
  return [attempt?.stdout, attempt?.stderr, picked?.value, picked?.rows];
}

export function discardResult(result: Result): void {
  for (const spool of spoolsOf(result)) spool?.discard();
}

export function resultWithoutAttempt(outcome: Outcome, error?: string): Result {
  return { outcome, error, attempts: 0, startedAt: Date.now(), durationMs: 0, waitedMs: 0 };
}

/** The start of the error of a job that was not sent, because its server or its credential had been given up on. */
export const NOT_SENT = 'not sent';
