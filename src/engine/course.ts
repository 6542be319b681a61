import type { Attempt, Unfinished } from '../job/attempt.js';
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

const MOST_KEPT_BYTES = 1024;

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
  /** The request that the job began with, and how often it has begun again there. */
  listed: Task;
  restarts = 0;
  /** When the redirect to the hop in hand came. */
  redirectedAt: number | undefined;
  /** Whether the hop in hand has answered a download once. */
  isLinkUsed = false;
  startedAt: number | undefined;
  durationMs = 0;
  waitedMs = 0;
  private unfinished: Unfinished | undefined;

  constructor(
    readonly job: Job,
    readonly policy: Policy,
  ) {
    this.task = job.task;
    this.listed = job.task;
  }

  /** False where the body was a stream, and is gone. */
  get canResend(): boolean {
    const { task } = this;
    return task.kind !== 'http' || !task.body || Buffer.isBuffer(task.body) || task.body.replayable;
  }

  keep(attempt: Attempt): void {
    discardOutput(this.last);
    this.last = attempt;
    this.unfinished ??= attempt.unfinished;
  }

  /** Before a wait: thousands of jobs may be waiting, and the error has quoted what matters. */
  dropLargeOutput(): void {
    const { last, task } = this;
    // The proxy's client gets the last response if there is no better.
    if (!last || (task.kind === 'http' && task.relay)) return;
    for (const name of ['stdout', 'stderr'] as const) {
      const output = last[name];
      if (output && output.size <= MOST_KEPT_BYTES && output.path === undefined) {
        output.compact();
      } else {
        output?.discard();
        last[name] = undefined;
      }
    }
    if (last.reply && JSON.stringify(last.reply.headers).length > 4 * MOST_KEPT_BYTES) last.reply.headers = {};
  }

  turnTo(task: Task): void {
    this.task = task;
    this.listed = task;
    this.redirectedAt = undefined;
    [this.retries, this.refusals, this.redirects, this.restarts] = [0, 0, 0, 0];
  }

  /** Ends the course. */
  resultOf(outcome: Outcome, error?: string, wait?: Wait): Result {
    this.unfinished?.close(outcome === 'ok' || outcome === 'fallback');
    const { attempts, durationMs, waitedMs, last: attempt, task, startedAt = Date.now() } = this;
    return { outcome, error, attempts, startedAt, durationMs, waitedMs, attempt, task, wait };
  }
}
