import type { Attempt } from '../job/attempt.js';
import { discardOutput } from '../job/attempt.js';
import type { Job, Task } from '../job/job.js';
import type { Outcome, Result } from '../job/result.js';
import type { Wait } from '../job/wait.js';
import type { Policy } from './policy.js';

/** How a task ended that did not succeed. */
export interface Failure {
  outcome: Outcome;
  error: string;
  wait?: Wait;
}

/** Where one job stands. The steps read it and move it on. */
export class Course {
  /** The hop in hand. A retry repeats it, and not the request that led to it. */
  task: Task;
  /** The attempt whose output is the job's so far. */
  last: Attempt | undefined;
  /** Why the latest attempt failed. */
  error: string | undefined;
  /** How the job itself ended, while its fallbacks have their turn. */
  primary: Failure | undefined;
  attempts = 0;
  /** These three are of the job's own task, and then of its own fallback. */
  retries = 0;
  refusals = 0;
  redirects = 0;
  startedAt: number | undefined;
  durationMs = 0;
  waitedMs = 0;

  constructor(
    readonly job: Job,
    readonly policy: Policy,
  ) {
    this.task = job.task;
  }

  /** False where the body was a stream, and is gone. */
  get canResend(): boolean {
    const { task } = this;
    return task.kind !== 'http' || !task.body || Buffer.isBuffer(task.body) || task.body.replayable;
  }

  keep(attempt: Attempt): void {
    discardOutput(this.last);
    this.last = attempt;
  }

  turnTo(task: Task): void {
    this.task = task;
    [this.retries, this.refusals, this.redirects] = [0, 0, 0];
  }

  resultOf(outcome: Outcome, error?: string, wait?: Wait): Result {
    const { attempts, durationMs, waitedMs, last: attempt, task, startedAt = Date.now() } = this;
    return { outcome, error, attempts, startedAt, durationMs, waitedMs, attempt, task, wait };
  }
}
