import type { Attempt } from './attempt.js';
import type { Task } from './job.js';
import type { Spool } from './spool.js';
import type { Wait } from './wait.js';

export type Outcome = 'ok' | 'fallback' | 'failed' | 'limited' | 'skipped';

/** What `--select` and `--column` made of an output. */
export interface Picked {
  /** JSON, for a record. */
  value?: Spool;
  /** Lines of the table. */
  rows?: Spool;
}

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
  picked?: Picked;
  /** From 1, for a job that has pages. */
  page?: number;
  /** The wait that a limited job did not sit out. */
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

/** Begins the error of a job that was kept back, because its server or its credential had failed for good. */
export const NOT_SENT = 'not sent';
