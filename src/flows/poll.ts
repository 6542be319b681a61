import { AHEAD, type Check, type Checked, type Send, type SendOptions, type SendResult } from '../engine/send.js';
import type { InputRecord } from '../input/records.js';
import { discardOutput } from '../job/attempt.js';
import { type HttpTask, isSafe, type Job } from '../job/job.js';
import { type Outcome, type Result, resultWithoutAttempt } from '../job/result.js';
import { homeOf, pollFieldsOf, requestTo } from '../polling/address.js';
import { JobTracker, type Step } from '../polling/job-tracker.js';
import type { Polling, Submitted } from '../polling/polling.js';
import type { Clock } from '../support/clock.js';
import { BadJobError } from '../support/errors.js';
import { redact } from '../support/secrets.js';
import { formatDuration } from '../support/text.js';
import { checkOutput } from './check-output.js';

/** One job's side of the run: where its address is stored, and how it waits. */
export interface PollOptions {
  polling: Polling;
  record: InputRecord;
  clock: Clock;
  /** What an earlier run knew of the job. */
  earlier: Submitted | undefined;
  /** Called as soon as the job has an address, and when that changes. Undefined means that it is of no more use. */
  store(submitted: Submitted | undefined): void;
  /** The job's record as it stands, for the PATHs that begin with `job:`. */
  fieldsOf(result: Result): unknown;
  /** Resolves with false, and early, if the run stops. */
  sleep(ms: number): Promise<boolean>;
  /** Says where a job that is left pending can be found. */
  whereIs(address: string | undefined): string;
  /** Called whenever the job is found to be pending. */
  onPending(): void;
  /** Called with whether a submitted job could be found again. */
  onAddressTried(hasWorked: boolean): void;
}

/** A step, or for the result what the caller's check made of it. */
type Next<T> = Exclude<Step, { kind: 'failed' | 'result' }> | { kind: 'result'; value: T | undefined };

const FIRST_INTERVAL_MS = 1000;
const MAX_INTERVAL_MS = 30_000;
const GROWTH = 1.5;
/** What a server answers for a job that has failed, or that it no longer knows. */
const GONE = [400, 404, 409, 410, 422];
/** What it answers to an address or a credential that is wrong. */
const NOT_FOUND = [401, 403, 404, 405];
const AGAIN = '; the next run submits it again';
const STOPPED = 'the run was stopped while it was pending';

/** Adds a later request's result to the job's. Only its retries count as attempts. */
function added(sum: Result | undefined, latest: Result, isPoll: boolean): Result {
  return {
    ...latest,
    attempts: sum ? sum.attempts + Math.max(0, latest.attempts - 1) : latest.attempts,
    startedAt: (sum ?? latest).startedAt,
    durationMs: (sum?.durationMs ?? 0) + latest.durationMs,
    waitedMs: (sum?.waitedMs ?? 0) + latest.waitedMs,
    polls: (sum?.polls ?? 0) + Number(isPoll && latest.attempts > 0),
  };
}

/** One job on its way: it is submitted, asked for until it is done, and followed to its result. */
class PolledJob<T> {
  private readonly tracker: JobTracker;
  private readonly home: HttpTask | undefined;
  /** The step that is being sent. Undefined for the submission. */
  private step: Step | undefined;
  /** The results of the requests so far, added up. */
  private sum: Result | undefined;
  private hasFailedExpect = false;
  /** Whether the latest answer did not say where to go on. */
  private isLost = false;

  constructor(
    private readonly job: Job,
    private readonly own: SendOptions<T>,
    private readonly options: PollOptions,
  ) {
    const { polling, record } = options;
    this.tracker = new JobTracker(job, record, polling);
    this.home = homeOf(job.task, polling.poll?.origin ?? polling.follow?.origin, polling.headers);
  }

  async run(send: Send): Promise<SendResult<T> | undefined> {
    const { polling, clock, earlier, sleep, onPending } = this.options;
    const { everyMs, maxWaitMs = Number.POSITIVE_INFINITY } = polling;
    let deadline = Number.POSITIVE_INFINITY;
    this.step = earlier && this.tracker.resume(earlier);
    if (this.step) onPending();
    for (let intervalMs = FIRST_INTERVAL_MS; ; intervalMs = Math.min(MAX_INTERVAL_MS, intervalMs * GROWTH)) {
      const sent = await send(this.request(), {
        check: this.check,
        // A link is followed first, so that it does not expire in the queue.
        order: this.step?.kind === 'follow' ? AHEAD + this.job.seq : undefined,
        // With `--until`, an accepted status means "pending", and so can't be the result.
        policy: this.step?.kind === 'follow' && polling.status ? { accept: undefined } : undefined,
        onStart: this.step ? undefined : this.own.onStart,
        credentialOrigin: this.home?.origin ?? '',
        holdsSlot: this.own.holdsSlot,
      });
      if (!sent) return this.step && this.leftPending(STOPPED);
      this.sum = added(this.sum, sent, this.step?.kind === 'poll');
      const next = sent.outcome === 'ok' || sent.outcome === 'fallback' ? sent.checked : undefined;
      if (!next) return { ...this.failure(this.sum), checked: undefined, release: sent.release };
      if (next.kind === 'result') return { ...this.sum, checked: next.value, release: sent.release };

      discardOutput(sent.attempt);
      sent.release?.();
      onPending();
      const isNewLink = next.kind === 'follow' && next !== this.step;
      this.step = next;
      if (isNewLink) continue;
      deadline = Math.min(deadline, clock.now() + maxWaitMs);
      const [askedMs, leftMs] = [sent.attempt?.reply?.signals.retryAfterMs ?? 0, deadline - clock.now()];
      if (leftMs <= askedMs)
        return this.leftPending(`it is still pending, and --max-wait is ${formatDuration(maxWaitMs)}`);
      const waitMs = askedMs || Math.min(leftMs, everyMs ?? intervalMs);
      if (!(await sleep(waitMs))) return this.leftPending(STOPPED);
      this.sum.waitedMs += waitMs;
    }
  }

  withoutAnswer(outcome: Outcome, error: string): Result {
    const { attempts, startedAt, durationMs, waitedMs, polls } = this.sum ?? resultWithoutAttempt(outcome);
    return { outcome, error, attempts, startedAt, durationMs, waitedMs, polls };
  }

  private leftPending(why: string): Result {
    return this.withoutAnswer('limited', why + this.options.whereIs(this.tracker.submitted?.address));
  }

  private request(): Job {
    const { job, step, home } = this;
    const { follow, costFields } = this.options.polling;
    // Only an answer that may be the result is written beside the output file, or it would replace a partial download.
    const outputPath = step?.kind === 'follow' || !follow ? job.outputPath : undefined;
    const address = step && 'address' in step ? step.address : undefined;
    return address === undefined
      ? { ...job, outputPath }
      : { ...job, task: requestTo(address, home), fields: pollFieldsOf(job, costFields), outputPath };
  }

  /** Reads each answer as a step. Only the job's result gets the caller's check. */
  private readonly check: Check<Next<T>> = (attempt, task, latest) => {
    const { step, tracker, options } = this;
    const result = (): Result => added(this.sum, latest(), step?.kind === 'poll');
    const isFallback = latest().outcome === 'fallback';
    // A link that answers 202 does not have the result yet.
    if (step?.kind === 'follow' && !isFallback && attempt.reply?.status === 202) return { value: step };
    if (isFallback ? task.kind === 'http' : step?.kind !== 'follow') {
      const read = checkOutput(attempt, { jobFields: () => options.fieldsOf(result()) }, (output) =>
        isFallback ? tracker.afterFallback(output) : tracker.after(output, task, !step),
      );
      if (!isFallback) this.remember('error' in read ? undefined : read.value);
      if ('error' in read) {
        this.isLost = true;
        // A poll that got a web page may do better the next time. A submission must not be repeated.
        return { error: read.error, retry: step !== undefined };
      }
      this.isLost = false;
      const next = read.value ?? { kind: 'result' };
      if (next.kind === 'failed') return { error: next.error };
      // A pending answer may well mention an error, and does not "count as ok".
      if (next.kind !== 'result' && attempt.reply)
        attempt.reply.signals = { ...attempt.reply.signals, warning: undefined };
      if (next.kind !== 'result') return { value: next };
    }
    if (step && !isFallback) options.onAddressTried(true);
    const checked: Checked<T | undefined> = this.own.check?.(attempt, task, result) ?? { value: undefined };
    this.hasFailedExpect = 'error' in checked && checked.retry === true;
    return 'error' in checked ? checked : { value: { kind: 'result', value: checked.value } };
  };

  /**
   * `next` is undefined if the answer could not be used. A GET with no address is not stored: it is safe to repeat, and
   * its link may expire.
   */
  private remember(next: Step | undefined): void {
    const { submitted } = this.tracker;
    const isSpent = next ? next.kind === 'follow' : !this.step;
    if (next?.kind === 'failed') this.options.store(undefined);
    else if (submitted && (submitted.address !== undefined || (isSpent && !isSafe(this.job.task))))
      this.options.store(submitted);
  }

  /** An address is kept after its first failure, so that a mistake in a flag can be corrected at no cost. */
  private failure(result: Result): Result {
    const { step, options } = this;
    const { outcome, attempt, error } = result;
    const status = attempt?.reply?.status ?? 0;
    const isLost = this.isLost || (step !== undefined && NOT_FOUND.includes(status));
    if (isLost && !options.earlier && !isSafe(this.job.task)) options.onAddressTried(false);
    if (!step) return result;
    // "skipped" would hide that the job has been submitted.
    if (outcome !== 'failed')
      return { ...result, outcome: 'limited', error: `${error}${options.whereIs(this.tracker.submitted?.address)}` };
    const isGone = GONE.includes(status) || (status === 403 && this.tracker.submitted?.isDone === true);
    const isDropped = options.earlier !== undefined && (isGone || this.hasFailedExpect);
    if (isDropped) options.store(undefined);
    const address = 'address' in step && (status >= 400 || !attempt?.reply) ? step.address : undefined;
    const where =
      address === undefined ? '' : `${step.kind === 'follow' ? 'following' : 'polling'} ${redact(address)}: `;
    return { ...result, error: `${where}${error}${isDropped ? AGAIN : ''}` };
  }
}

/** Runs a job that is submitted and then polled, and resolves with its last answer. */
export async function poll<T>(
  job: Job,
  send: Send,
  own: SendOptions<T>,
  options: PollOptions,
): Promise<SendResult<T> | undefined> {
  const polled = new PolledJob(job, own, options);
  try {
    return await polled.run(send);
  } catch (error) {
    if (!(error instanceof BadJobError)) throw error;
    if (!options.earlier) return polled.withoutAnswer('failed', error.message);
    options.store(undefined);
    return polled.withoutAnswer('failed', error.message + AGAIN);
  }
}
