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

export interface Classifier {
  retryOn?: RetryOn;
  throttledWhen?: RegExp;
}

/** What an attempt amounts to. What to do about it is the engine's business. */
export type Verdict =
  | { kind: 'ok' }
  | { kind: 'refused'; refusal: Refusal }
  | {
      kind: 'failed';
      retry: boolean;
      /** Why a retry that would otherwise be made is held back. */
      heldBack?: string;
      /** What the error alone doesn't say. */
      note?: string;
      retryAfterMs?: number;
      /** It may have been a refusal, so the origin slows down too. */
      refusal?: Refusal;
    };

export const OK: Verdict = { kind: 'ok' };
const LONGEST_MARKED_SUCCESS = 64 << 10;
/** Google Maps may refuse with a status and an empty list, and no word of an error. */
const LONGEST_BARE_STATUS = 256;
const BARE: Refusal = { announced: false, doubtful: false };

function matchesOutput(pattern: RegExp | undefined, { stdout, stderr, reply }: Attempt): boolean {
  if (!pattern) return false;
  return [reply?.signals.bodyError?.text, stdout?.excerpt(), stderr?.excerpt()].some(
    (text) => text !== undefined && pattern.test(text),
  );
}

/** What a failed response says. */
export function errorTextOf({ reply, stdout }: Attempt): string {
  return reply?.signals.bodyError?.text ?? stdout?.excerpt() ?? '';
}

function markIn(attempt: Attempt, status: number): BodyMark | undefined {
  const { stdout } = attempt;
  // A short body is in a file when many others wait in memory.
  const isShortOnDisk = stdout?.path !== undefined && stdout.size <= LONGEST_MARKED_SUCCESS;
  const isBareStatus = stdout !== undefined && stdout.size <= LONGEST_BARE_STATUS && stdout.mentions('"OVER_');
  const mayHaveOne = status >= 400 || (status === 200 && (isShortOnDisk || isBareStatus || stdout?.mentions('"error')));
  return mayHaveOne ? readBodyMark(status, errorTextOf(attempt)) : undefined;
}

/** Makes a failure of a 2xx or 3xx that `--retry-on` names. One that the proxy has passed on can't be taken back. */
export function failIfRejected(task: Task, attempt: Attempt, { retryOn }: Classifier): void {
  const { reply, stdout } = attempt;
  if (!reply || !rejectsStatus(retryOn, reply.status) || (task.kind === 'http' && task.relay && !stdout)) return;
  // It does not matter that a redirect can't be followed, as it will not be.
  const isBadRedirect = reply.status >= 300 && attempt.fault === 'final' && stdout !== undefined;
  if (attempt.error === undefined || isBadRedirect)
    Object.assign(attempt, { error: `HTTP ${reply.status}, which --retry-on names`, fault: undefined });
}

function refusalIn(reply: Reply, mark: BodyMark | undefined, isMatch: boolean, tokens: Tokens): Refusal | undefined {
  const [status, { signals }] = [statusOf(reply), reply];
  if (status < 400 && !mark && !isMatch) return undefined;
  const exhaustedMs = exhaustedForMs(signals.quotas, tokens);
  // Jira Data Center sends `Retry-After: 0` with every reply.
  const asksToWait = exhaustedMs !== undefined || (signals.retryAfterMs ?? 0) > 0;
  if (!(status === 429 || mark || isMatch || ((status === 403 || status === 503) && asksToWait))) return undefined;
  const askedMs = signals.retryAfterMs ?? (exhaustedMs && mark?.isGlobal ? undefined : mark?.waitMs);
  return {
    waitMs: askedMs ?? (exhaustedMs ? exhaustedMs + RESET_PADDING_MS : undefined),
    isAsked: askedMs !== undefined,
    announced: exhaustedMs !== undefined,
    doubtful: false,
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

export function classify(
  task: Task,
  attempt: Attempt,
  { retryOn, throttledWhen }: Classifier,
  tokens: Tokens,
): Verdict {
  const { reply, fault } = attempt;
  if (task.kind !== 'http') {
    if (fault !== 'final' && fault !== 'crowded' && matchesOutput(throttledWhen, attempt))
      return { kind: 'refused', refusal: BARE };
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

  // A 529 is about everyone's load, and never about our pace.
  const overloaded = status === 503;
  const retry = isWorthRetrying(attempt, retryOn ?? HTTP_RETRY_ON);
  // A 529 says that the request was not taken up, and a model that reports its own failure has given no answer.
  const hadNoEffect = status === 529 || (reply !== undefined && status !== reply.status && asksModel(task));
  const mayRepeatEffect =
    !hadNoEffect &&
    (task.method === 'POST' || task.method === 'PATCH') &&
    attempt.left &&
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
    refusal: overloaded && !fault ? { announced: false, doubtful: true, isUnavailable: true } : undefined,
  };
}
