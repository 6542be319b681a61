// Makes a result for each row from the result of its batch, and decides which rows are sent again.
import type { RowAnswers, Split } from '../batches/answers.js';
import { troubleIn } from '../batches/item-status.js';
import { heldBackAfterCheck, maxWaitOf, type Policy, retriesFor } from '../engine/policy.js';
import type { SendOptions, SendResult } from '../engine/send.js';
import { jsonText } from '../input/fields.js';
import { type Attempt, discardOutput, writeFailureOf } from '../job/attempt.js';
import type { Job } from '../job/job.js';
import { Spool } from '../job/spool.js';
import { delayMs } from '../retry/backoff.js';
import { formatCount, plural } from '../support/text.js';

/** A job that the batch layer has been given and has not yet answered. */
export interface Row {
  job: Job;
  options: SendOptions;
  resolve(result: SendResult | undefined): void;
  retries: number;
  refusals: number;
  /** Set once the row is to be sent again: the result that it has so far. */
  failure?: SendResult;
}

export interface HandOutOptions {
  policy: Policy;
  /** Whether a PATH of the run starts at the top of the response. */
  readsEnvelope: boolean;
  /** Warns, unless a warning about this `topic` has been given. */
  noticeOnce(topic: string, message: string): void;
}

type SendAgain = (rows: Row[], waitMs: number) => void;

interface Failure {
  error: string;
  retry?: boolean;
  /** Set if the server refused the row: how long it asked to wait. */
  refusedForMs?: number;
}

/** A short envelope is kept with each row even if no PATH reads it, so that the cache has it for a later run. */
const MAX_UNREAD_ENVELOPE = 2048;
/** A row fails once this many of its batches in a row have been refused item by item. */
const MAX_REFUSALS = 10;

function resultFor({ job, failure }: Row, batch: SendResult, attempt: Attempt | undefined, first: Row): SendResult {
  return {
    outcome: batch.outcome,
    error: batch.error,
    wait: batch.wait,
    attempts: batch.attempts + (failure?.attempts ?? 0),
    startedAt: failure?.startedAt ?? batch.startedAt,
    durationMs: batch.durationMs + (failure?.durationMs ?? 0),
    waitedMs: batch.waitedMs + (failure?.waitedMs ?? 0),
    attempt,
    task: job.task,
    batch: first.job.seq,
  };
}

/** Runs the caller's check. Returns its failure, or else puts its value into the result. */
function check({ job, options }: Row, result: SendResult): Failure | undefined {
  const checked = options.check?.(result.attempt as Attempt, job.task, () => result);
  if (checked && 'error' in checked) return checked;
  result.checked = checked?.value;
  return undefined;
}

/** Counts a failure against the row, and returns how long it waits for its next try. Undefined if it gets none. */
function nextTryInMs(row: Row, failure: Failure, policy: Policy, areOthersServed: boolean): number | undefined {
  const { task } = row.job;
  const { refusedForMs, retry } = failure;
  if (refusedForMs !== undefined) {
    const mayWait = policy.retries !== 0 && refusedForMs <= (maxWaitOf(policy) ?? Number.POSITIVE_INFINITY);
    // While each batch gets some rows through, the refused ones will have their turn.
    row.refusals = areOthersServed ? 1 : row.refusals + 1;
    return mayWait && row.refusals <= MAX_REFUSALS
      ? refusedForMs || delayMs(policy, row.refusals, Math.random)
      : undefined;
  }
  if (!retry || row.retries >= retriesFor(policy, task)) return undefined;
  const heldBack = heldBackAfterCheck(policy, task);
  if (!heldBack) return delayMs(policy, ++row.retries, Math.random);
  failure.error += ` (not retried: ${heldBack})`;
  return undefined;
}

/** The batch keeps its slot until all its rows have been written. Rows that are sent again wait together, to share a batch. */
function settle(
  outcomes: ReadonlyArray<readonly [Row, SendResult, Failure | undefined]>,
  batch: SendResult,
  policy: Policy,
  sendAgain: SendAgain,
): void {
  const again: Row[] = [];
  let [holders, longestMs] = [1, 0];
  const release = (): void => {
    if (--holders === 0) batch.release?.();
  };
  const isAnyServed = outcomes.some(([, , failure]) => !failure);
  for (const [row, result, failure] of outcomes) {
    const waitMs = failure && nextTryInMs(row, failure, policy, isAnyServed);
    if (failure) {
      Object.assign(result, { outcome: 'failed', error: failure.error });
      Object.assign(result.attempt ?? {}, { error: failure.error, fault: 'final' });
    }
    if (waitMs !== undefined) {
      discardOutput(result.attempt);
      row.failure = { ...result, attempt: { ...result.attempt, stdout: undefined, stderr: undefined } };
      longestMs = Math.max(longestMs, waitMs);
      again.push(row);
      continue;
    }
    if (row.options.holdsSlot) {
      holders += 1;
      result.release = release;
    }
    row.resolve(result);
  }
  if (again.length > 0) sendAgain(again, longestMs);
  release();
}

/** For a batch that failed, or has no `--select`. Its first row gets the output, so that it is printed once. */
export function handOutWhole(rows: Row[], batch: SendResult, { policy }: HandOutOptions, sendAgain: SendAgain): void {
  const first = rows[0] as Row;
  const { attempt } = batch;
  let firstFailure: Failure | undefined;
  const outcomes = rows.map((row) => {
    const own =
      row === first || !attempt ? attempt : { ...attempt, stdout: undefined, stderr: undefined, isCopy: true };
    const result = resultFor(row, batch, own, first);
    if (attempt?.error && rows.length > 1) result.error += ` (for its whole batch of ${formatCount(rows.length)})`;
    // The first row's check is of the output of them all.
    const failure = firstFailure ? { ...firstFailure } : batch.outcome === 'ok' ? check(row, result) : undefined;
    if (row === first) firstFailure = failure;
    return [row, result, failure] as const;
  });
  settle(outcomes, batch, policy, sendAgain);
}

function failureIn({ items, answers }: RowAnswers): Failure | undefined {
  for (const item of items) {
    const trouble = troubleIn(item);
    if (trouble?.kind === 'refused') return { error: 'its answer in the batch is a 429', refusedForMs: trouble.waitMs };
  }
  if (answers.length > 0) return undefined;
  return { error: items.length > 0 ? 'its answer in the batch is null or missing' : 'the batch has no answer for it' };
}

/** Gives each row its own answers as its output, and runs the row's check on them. */
export function handOutAnswers(
  rows: Row[],
  batch: SendResult<Split>,
  options: HandOutOptions,
  sendAgain: SendAgain,
): void {
  const { attempt: { reply, exit, stdout, stderr, isAccepted } = {}, checked } = batch;
  const { rows: shares, envelope, count } = checked as Split;
  const matched = shares.filter(({ items }) => items.length > 0).length;
  if (rows.length > 1 && 2 * matched <= rows.length)
    options.noticeOnce(
      'few',
      `a batch of ${plural(rows.length, 'row')} got ${plural(count, 'answer')}, which fit ${plural(matched, 'row')}. If the server should know more of them, check key=, join= and its page size.`,
    );
  const kept = options.readsEnvelope || envelope.length <= MAX_UNREAD_ENVELOPE ? envelope : undefined;
  stdout?.discard();
  const outcomes = rows.map((row, index) => {
    const share = shares[index] as RowAnswers;
    const { answers } = share;
    const isList = answers.length > 1;
    const attempt: Attempt = {
      reply,
      exit,
      isAccepted,
      stderr: index === 0 ? stderr : undefined,
      row: { isList, envelope: kept },
    };
    const result = resultFor(row, batch, attempt, rows[0] as Row);
    try {
      attempt.stdout = new Spool();
      if (answers.length > 0) attempt.stdout.write(Buffer.from(jsonText(isList ? answers : answers[0])));
      attempt.stdout.end();
    } catch (error) {
      return [row, result, Object.assign(attempt, writeFailureOf(error))] as const;
    }
    const failure = failureIn(share) ?? check(row, result);
    const trouble = failure ? undefined : answers.map(troubleIn).find(Boolean);
    attempt.isDoubtful = trouble !== undefined;
    if (trouble?.kind === 'doubtful')
      options.noticeOnce(
        'item',
        `job ${row.job.seq}: its answer looks like an error. It counts as ok, as will others like it. To fail them, add --expect '${trouble.condition}'`,
      );
    return [row, result, failure] as const;
  });
  settle(outcomes, batch, options.policy, sendAgain);
}
