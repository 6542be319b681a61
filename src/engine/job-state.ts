import type { Attempt, ResumeState } from '../job/attempt.js';
import { discardOutput } from '../job/attempt.js';
import type { Job, Task } from '../job/job.js';
import type { Outcome, Result } from '../job/result.js';
import type { Wait } from '../job/wait.js';
import type { Policy } from './policy.js';

/** How an unsuccessful task ended. */
export interface Failure {
  outcome: Outcome;
  error: string;
  wait?: Wait;
}

/** The largest output that a job keeps in memory while it waits for its next attempt. */
const MAX_KEPT_BYTES = 1024;

/** What has happened to one job so far. The functions in `steps/` read and update it to decide what comes next. */
export class JobState {
  /** What is being sent now. After a redirect it is the redirect's target, which is also what a retry repeats. */
  task: Task;
  /** The task before any redirects: the job's own, or its fallback once that has taken over. */
  original: Task;
  /** The attempt whose output would be the job's if it ended now. */
  last: Attempt | undefined;
  /** Why the latest attempt failed. */
  error: string | undefined;
  /** How the job's own task failed. Set once the fallbacks have taken over. */
  ownFailure: Failure | undefined;
  attempts = 0;
  /** These four counts start again at 0 when the job's fallback takes over. */
  retries = 0;
  refusals = 0;
  redirects = 0;
  /** How often the job has gone back to `original`, because the link that it was redirected to had expired. */
  restarts = 0;
  /** How often the job has been sent again at no cost, because the server had not processed it. */
  freeResends = 0;
  /** When the redirect to `task` came. */
  redirectedAt: number | undefined;
  /** Whether the link that the job was redirected to has served a part of a download. */
  isLinkUsed = false;
  /** Whether a 401 or a 403 has turned out to be about this job, and not about the access token. */
  isDeniedItself = false;
  /** Epoch milliseconds of the first attempt. */
  startedAt: number | undefined;
  durationMs = 0;
  waitedMs = 0;
  private unfinished: ResumeState | undefined;

  constructor(
    readonly job: Job,
    readonly policy: Policy,
  ) {
    this.task = job.task;
    this.original = job.task;
  }

  /** False if the request's body was a stream, which can be read only once. */
  get canResend(): boolean {
    const { task } = this;
    return task.kind !== 'http' || !task.body || Buffer.isBuffer(task.body) || task.body.replayable;
  }

  /** Makes this attempt's output the job's, in place of the previous one's. */
  keep(attempt: Attempt): void {
    discardOutput(this.last);
    this.last = attempt;
    this.unfinished ??= attempt.unfinished;
  }

  /**
   * Frees a large output before the job waits, since thousands of jobs may be waiting. `error` already quotes the part
   * that matters.
   */
  dropLargeOutput(): void {
    const { last, task } = this;
    // The proxy needs the whole response, to send to its client if no later attempt succeeds.
    if (!last || (task.kind === 'http' && task.relay)) return;
    for (const name of ['stdout', 'stderr'] as const) {
      const output = last[name];
      if (output && output.size <= MAX_KEPT_BYTES && output.path === undefined) {
        output.compact();
      } else {
        output?.discard();
        last[name] = undefined;
      }
    }
    if (last.reply && JSON.stringify(last.reply.headers).length > 4 * MAX_KEPT_BYTES) last.reply.headers = {};
  }

  switchToFallback(task: Task): void {
    this.task = task;
    this.original = task;
    this.redirectedAt = undefined;
    [this.retries, this.refusals, this.redirects, this.restarts] = [0, 0, 0, 0];
  }

  /** The result that the job would have if it ended now with this attempt as a success. */
  resultWith(attempt: Attempt, task: Task): Result {
    const { attempts, durationMs, waitedMs, ownFailure, startedAt = Date.now() } = this;
    const outcome = ownFailure ? 'fallback' : 'ok';
    return { outcome, error: ownFailure?.error, attempts, startedAt, durationMs, waitedMs, attempt, task };
  }

  /** Closes any partial download, and returns the job's result. */
  end(outcome: Outcome, error?: string, wait?: Wait): Result {
    this.unfinished?.close(outcome === 'ok' || outcome === 'fallback');
    const { attempts, durationMs, waitedMs, last: attempt, task, startedAt = Date.now() } = this;
    return { outcome, error, attempts, startedAt, durationMs, waitedMs, attempt, task, wait };
  }
}
