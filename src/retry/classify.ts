import type { Attempt, Reply } from '../job/attempt.js';
import type { Task } from '../job/job.js';
import { asksModel } from '../job/prompt.js';
import { statusOf, type Tokens } from '../job/signals.js';
import { RESET_PADDING_MS } from '../servers/quotas/reset.js';
import type { BodyMark } from '../servers/signals/body-marks.js';
import { readBodyMark } from '../servers/signals/body-marks.js';
import { exhaustedForMs } from '../servers/signals/read-signals.js';
import type { Refusal } from '../servers/traffic.js';
import { COMMAND_RETRY_ON, coversCode, HTTP_RETRY_ON, type RetryOn, rejectsStatus } from './retry-on.js';

/** The user's settings that affect how an attempt is classified: `--retry-on` and `--throttled-when`. */
export interface Classifier {
  retryOn?: RetryOn;
  throttledWhen?: RegExp;
}

/**
 * The result of an attempt: a success, a refusal because of a rate limit, or a failure. The engine decides what to do
 * about it.
 */
export type Verdict =
  | { kind: 'ok' }
  | { kind: 'refused'; refusal: Refusal }
  | {
      kind: 'failed';
      retry: boolean;
      /** Why the job is not retried although it otherwise would be, for the error message. */
      heldBack?: string;
      /** Extra explanation to add to the error message. */
      note?: string;
      retryAfterMs?: number;
      /** Set if the failure may have been a rate limit, so that the origin slows down too. */
      refusal?: Refusal;
    };

/** Buffers, since every response is searched for them, and a string would be encoded each time. */
const OVER_LIMIT = Buffer.from('"OVER_');
const ERROR_KEY = Buffer.from('"error');
export const OK: Verdict = { kind: 'ok' };
/** A 200 with a longer body is not searched for a refusal. */
const MAX_MARKED_SUCCESS = 64 << 10;
/**
 * A body up to this size is also searched for Google Maps' refusal, which may be just a status and an empty list,
 * without the word "error".
 */
const MAX_BARE_STATUS = 256;
const PLAIN_REFUSAL: Refusal = { announced: false, mayBeOutage: false };

function matchesOutput(pattern: RegExp | undefined, { stdout, stderr, reply }: Attempt): boolean {
  if (!pattern) return false;
  return [reply?.signals.bodyError?.text, stdout?.excerpt(), stderr?.excerpt()].some(
    (text) => text !== undefined && pattern.test(text),
  );
}

/** The text of a failed response: the error found inside its body, or else an excerpt of the body. */
export function errorTextOf({ reply, stdout }: Attempt): string {
  return reply?.signals.bodyError?.text ?? stdout?.excerpt() ?? '';
}

/**
 * Looks in the body for a "mark": a vendor's words for a rate limit, or for a quota that is spent for good. A 200 is
 * parsed only if a cheap check suggests that it has one.
 */
function markIn(attempt: Attempt, status: number): BodyMark | undefined {
  const { stdout } = attempt;
  // Even a short body is in a file when many others are in memory, and `mentions` can't search a file.
  const isShortOnDisk = stdout?.path !== undefined && stdout.size <= MAX_MARKED_SUCCESS;
  const isBareStatus = stdout !== undefined && stdout.size <= MAX_BARE_STATUS && stdout.mentions(OVER_LIMIT);
  const mayHaveOne =
    status >= 400 || (status === 200 && (isShortOnDisk || isBareStatus || stdout?.mentions(ERROR_KEY)));
  return mayHaveOne ? readBodyMark(status, errorTextOf(attempt)) : undefined;
}

/** Turns a 2xx or 3xx that `--retry-on` names into a failure, unless the proxy has already passed the response on. */
export function failIfRejected(task: Task, attempt: Attempt, { retryOn }: Classifier): void {
  const { reply, stdout } = attempt;
  if (!reply || !rejectsStatus(retryOn, reply.status) || (task.kind === 'http' && task.relay && !stdout)) return;
  // Replace the error of a redirect that can't be followed: it is going to be retried, not followed.
  const isBadRedirect = reply.status >= 300 && attempt.fault === 'final' && stdout !== undefined;
  if (attempt.error === undefined || isBadRedirect)
    Object.assign(attempt, { error: `HTTP ${reply.status}, which --retry-on names`, fault: undefined });
}

function refusalIn(reply: Reply, mark: BodyMark | undefined, isMatch: boolean, tokens: Tokens): Refusal | undefined {
  const [status, { signals }] = [statusOf(reply), reply];
  if (status < 400 && !mark && !isMatch) return undefined;
  const exhaustedMs = exhaustedForMs(signals.quotas, tokens);
  // A `Retry-After` of 0 does not count, since Jira Data Center sends it with every reply.
  const asksToWait = exhaustedMs !== undefined || (signals.retryAfterMs ?? 0) > 0;
  if (!(status === 429 || mark || isMatch || ((status === 403 || status === 503) && asksToWait))) return undefined;
  const askedMs = signals.retryAfterMs ?? (exhaustedMs && mark?.isGlobal ? undefined : mark?.waitMs);
  return {
    waitMs: askedMs ?? (exhaustedMs ? exhaustedMs + RESET_PADDING_MS : undefined),
    isAsked: askedMs !== undefined,
    announced: exhaustedMs !== undefined,
    mayBeOutage: false,
    isUnavailable: status === 503 && !mark,
    reach: mark?.isGlobal ? 'all' : signals.reach,
    perRoute: mark?.perRoute,
  };
}

function isWorthRetrying({ fault, reply, exit }: Attempt, retryOn: RetryOn): boolean {
  if (fault === 'timeout' || fault === 'network') return retryOn[fault];
  if (fault) return false;
  if (!reply) return coversCode(retryOn, exit?.status ?? 1);
  return reply.signals.shouldRetry ?? (coversCode(retryOn, statusOf(reply)) || rejectsStatus(retryOn, reply.status));
}

/**
 * Decides whether an attempt succeeded, was refused because of a rate limit, or failed, and whether a failure may be
 * retried.
 */
export function classify(
  task: Task,
  attempt: Attempt,
  { retryOn, throttledWhen }: Classifier,
  tokens: Tokens,
): Verdict {
  const { reply, fault } = attempt;
  if (task.kind !== 'http') {
    if (fault !== 'final' && fault !== 'crowded' && matchesOutput(throttledWhen, attempt))
      return { kind: 'refused', refusal: PLAIN_REFUSAL };
    return attempt.error === undefined
      ? OK
      : { kind: 'failed', retry: isWorthRetrying(attempt, retryOn ?? COMMAND_RETRY_ON) };
  }

  const status = reply ? statusOf(reply) : 0;
  const mark = markIn(attempt, status);
  if (mark?.final) return { kind: 'failed', retry: false, heldBack: mark.final };
  const refusal = reply && refusalIn(reply, mark, matchesOutput(throttledWhen, attempt), tokens);
  if (reply?.signals.shouldRetry === false && attempt.error !== undefined)
    return { kind: 'failed', retry: false, heldBack: 'the server said not to' };
  if (refusal) return { kind: 'refused', refusal };
  if (attempt.error === undefined) return OK;

  // Only a 503 may be a rate limit. A 529 is about everyone's load, and never about our pace.
  const isUnavailable = status === 503;
  const retry = isWorthRetrying(attempt, retryOn ?? HTTP_RETRY_ON);
  // These are safe to repeat: a 529 says that the request was not processed, and a model that reports its own failure
  // has given no answer.
  const hadNoEffect =
    attempt.isUnprocessed || status === 529 || (reply !== undefined && status !== reply.status && asksModel(task));
  const mayRepeatEffect =
    !hadNoEffect &&
    (task.method === 'POST' || task.method === 'PATCH') &&
    attempt.wasSent &&
    !retryOn &&
    !attempt.idempotent;
  return {
    kind: 'failed',
    retry: retry && !mayRepeatEffect,
    heldBack:
      retry && mayRepeatEffect
        ? `a ${task.method} may have taken effect. Add an Idempotency-Key header, or --retry-on`
        : undefined,
    retryAfterMs: reply?.signals.retryAfterMs,
    refusal: isUnavailable && !fault ? { announced: false, mayBeOutage: true, isUnavailable: true } : undefined,
  };
}
