import type { Attempt, Reply } from '../job/attempt.js';
import type { Task } from '../job/job.js';
import { RESET_PADDING_MS } from '../servers/quota-book.js';
import { exhaustedForMs } from '../servers/signals/read-signals.js';
import type { Refusal } from '../servers/traffic.js';
import { COMMAND_RETRY_ON, coversCode, HTTP_RETRY_ON, type RetryOn } from './retry-on.js';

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
const BARE: Refusal = { announced: false, doubtful: false };
/** GitHub's documented wait, where it names none. */
const SECONDARY_LIMIT_MS = 60_000;
const SECONDARY_LIMIT = /secondary rate limit/i;
const GRAPHQL_LIMIT = /"errors"\s*:\s*\[.*"type"\s*:\s*"RATE_LIMITED"/s;
/** OpenAI's 429 for a request that is larger than the whole quota. */
const TOO_LARGE = /request too large/i;
const PAID_QUOTA = /insufficient_quota/;

function matchesOutput(pattern: RegExp | undefined, { stdout, stderr }: Attempt): boolean {
  return pattern !== undefined && [stdout, stderr].some((output) => output && pattern.test(output.excerpt()));
}

function refusalIn(reply: Reply, attempt: Attempt, pattern: RegExp | undefined, tokens: number): Refusal | undefined {
  const { status, signals } = reply;
  const exhaustedMs = signals.quotas.length > 0 ? exhaustedForMs(signals.quotas, tokens) : undefined;
  const secondary = (status === 403 || status === 429) && matchesOutput(SECONDARY_LIMIT, attempt);
  // Jira Data Center sends `Retry-After: 0` with every reply.
  const asksToWait = exhaustedMs !== undefined || (signals.retryAfterMs ?? 0) > 0;
  const refused =
    status === 429 ||
    secondary ||
    ((status === 403 || status === 503) && asksToWait) ||
    (status === 200 && attempt.stdout?.mentions('"RATE_LIMITED"') && matchesOutput(GRAPHQL_LIMIT, attempt)) ||
    matchesOutput(pattern, attempt);
  if (!refused) return undefined;
  const resetMs = exhaustedMs ? exhaustedMs + RESET_PADDING_MS : undefined;
  const waitMs = signals.retryAfterMs ?? resetMs ?? (secondary ? SECONDARY_LIMIT_MS : undefined);
  return { waitMs, announced: exhaustedMs !== undefined, doubtful: false, isUnavailable: status === 503 };
}

function isWorthRetrying({ fault, reply, exit }: Attempt, retryOn: RetryOn): boolean {
  if (fault === 'timeout' || fault === 'network') return retryOn[fault];
  if (fault) return false;
  return reply?.signals.shouldRetry ?? coversCode(retryOn, reply?.status ?? exit?.status ?? 1);
}

export function classify(
  task: Task,
  attempt: Attempt,
  { retryOn, throttledWhen }: Classifier,
  tokens: number,
): Verdict {
  const { reply, fault } = attempt;
  if (task.kind !== 'http') {
    if (fault !== 'final' && fault !== 'crowded' && matchesOutput(throttledWhen, attempt))
      return { kind: 'refused', refusal: BARE };
    return attempt.error === undefined
      ? OK
      : { kind: 'failed', retry: isWorthRetrying(attempt, retryOn ?? COMMAND_RETRY_ON) };
  }

  const refusal = reply && refusalIn(reply, attempt, throttledWhen, tokens);
  if (refusal && matchesOutput(PAID_QUOTA, attempt))
    return { kind: 'failed', retry: false, heldBack: 'the paid quota is used up' };
  if (reply?.status === 429 && matchesOutput(TOO_LARGE, attempt))
    return { kind: 'failed', retry: false, heldBack: 'it is too large for the quota' };
  if (reply?.signals.shouldRetry === false && attempt.error !== undefined)
    return { kind: 'failed', retry: false, heldBack: 'the server said not to' };
  if (refusal) return { kind: 'refused', refusal };
  if (attempt.error === undefined) return OK;

  const overloaded = reply?.status === 503 || reply?.status === 529;
  const retry = isWorthRetrying(attempt, retryOn ?? HTTP_RETRY_ON);
  const mayRepeatEffect =
    (task.method === 'POST' || task.method === 'PATCH') && attempt.left && !retryOn && !attempt.idempotent;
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
