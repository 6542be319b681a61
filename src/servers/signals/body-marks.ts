// Recognises rate-limit refusals and spent quotas from a response's body, with a table of vendors' error formats.

import { calendarWindowEnd } from '../../support/calendar.js';
import { readDuration } from '../../support/duration.js';
import { plausibleWait } from './header-values.js';
import { parsed, valuesAt } from './values-at.js';

/** What a response's body says about a refusal. */
export interface BodyMark {
  /** Set if waiting will never help: the reason, for the user. */
  final?: string;
  waitMs?: number;
  /** The refusal applies to every request to the server. */
  isGlobal?: boolean;
  /** The server keeps a quota for each route. */
  perRoute?: boolean;
}

interface Row extends Omit<BodyMark, 'waitMs'> {
  statuses: readonly number[] | 'errors';
  /**
   * The JSON path whose value must match `is`, with `*` for any item. If it is left out, the whole text is searched.
   */
  at?: string;
  is: RegExp;
  /** A pattern that the text must match too, where `is` alone is too common. */
  onlyWith?: RegExp;
  /** The wait to use if the headers name none. */
  waitMs?(body: unknown): number | undefined;
}

function numberAt(body: unknown, path: string): number {
  const [value] = valuesAt(body, path);
  return typeof value === 'number' ? value : Number.NaN;
}

function secondsAt(path: string): (body: unknown) => number {
  return (body: unknown): number => 1000 * numberAt(body, path);
}

function shopifyWaitMs(body: unknown): number {
  const cost = (name: string): number => numberAt(body, `extensions.cost.${name}`);
  const missing = cost('requestedQueryCost') - cost('throttleStatus.currentlyAvailable');
  return Math.ceil((1000 * missing) / cost('throttleStatus.restoreRate'));
}

const TRY_AGAIN_OF_DAY = /per day \([RT]PD\).* try again in ([\d.hms]+s)/;

function tryAgainMs(body: unknown): number | undefined {
  return readDuration(TRY_AGAIN_OF_DAY.exec(String(valuesAt(body, 'error.message')[0]))?.[1] ?? '');
}

function untilEndOf(unit: 'day' | 'hour', zone: string): () => number {
  return (): number => calendarWindowEnd(unit, zone, Date.now()) - Date.now();
}

const PAID_QUOTA = 'the paid quota is used up';
const SPENT_CODES =
  /^(enforced_spend_limit_reached|(organization|project|api_key)_spend_limit_exceeded|organization_usage_limit_exceeded|billing_(hard_limit_reached|not_active)|credit_balance_exhausted|exceeded_current_quota_error)$/;
const SPENT_WORDS =
  /(exceeded|reached) (its|your) (monthly )?spend(ing)? (cap|limit)|credits are depleted|insufficient balance/i;
/** Matches messages about short quotas. BigQuery uses `quotaExceeded` for those too, not only for daily ones. */
const SHORT_QUOTA = /^(?!.*per[ -]?day).*(concurrent|per[ -]?(\d+ )?(second|minute))/is;
const GOOGLE_DAY = untilEndOf('day', 'America/Los_Angeles');
const AWS_CODES =
  'Throttling|ThrottlingException|ThrottledException|RequestThrottled(Exception)?|RequestLimitExceeded|SlowDown|' +
  'TooManyRequestsException|ProvisionedThroughputExceededException';
const RETRY_DELAY = 'error.details.*.retryDelay';

/**
 * The first matching row counts. Every row for status 200 has a path, so a success that only quotes an error stays a
 * success.
 */
const ROWS: readonly Row[] = [
  // Alibaba uses the code of OpenAI's paid quota for its per-minute limit
  { statuses: [429], is: /#token-limit/ },
  // OpenAI, Anthropic, Moonshot; Gemini, xAI, Z.ai
  { statuses: [403, 429], is: /insufficient_quota/, final: PAID_QUOTA },
  ...['error.code', 'error.type', 'error.details.error_code'].map(
    (at): Row => ({ statuses: 'errors', at, is: SPENT_CODES, final: PAID_QUOTA }),
  ),
  { statuses: [429], is: SPENT_WORDS, final: PAID_QUOTA },
  // OpenAI
  { statuses: [429], is: /request too large/i, final: 'it is too large for the quota' },
  // OpenAI and Groq, whose daily window slides
  { statuses: [429], at: 'error.message', is: TRY_AGAIN_OF_DAY, waitMs: tryAgainMs },
  // HubSpot's day ends in the account's own time zone, which is unknown, so try at the next full hour
  { statuses: [429], at: 'policyName', is: /^DAILY$/, waitMs: untilEndOf('hour', 'UTC') },
  // GitHub, whose documented wait is a minute
  { statuses: [403, 429], is: /secondary rate limit/i, waitMs: (): number => 60_000, isGlobal: true },
  { statuses: [200], at: 'errors.*.type', is: /^RATE_LIMIT(ED)?$/ },
  // Shopify
  { statuses: [200, 429], at: 'errors.*.extensions.code', is: /^THROTTLED$/, waitMs: shopifyWaitMs },
  // MediaWiki
  { statuses: [200], at: 'error.code', is: /^(maxlag|ratelimited)$/ },
  // Google. A spent daily quota also has a `retryDelay` of seconds, so the daily rows come first
  { statuses: [403, 429], at: 'error.errors.*.reason', is: /^quotaExceeded$/, onlyWith: SHORT_QUOTA },
  { statuses: [403, 429], at: 'error.errors.*.reason', is: /^(dailyLimit|quota)Exceeded$/, waitMs: GOOGLE_DAY },
  ...['error.details.*.violations.*.quotaId', 'error.details.*.metadata.quota_limit'].map(
    (at): Row => ({ statuses: [403, 429], at, is: /PerDay/i, waitMs: GOOGLE_DAY }),
  ),
  { statuses: [403, 429], at: 'error.message', is: /^Quota exceeded .* limit '[^']* per day/, waitMs: GOOGLE_DAY },
  { statuses: [403], at: 'error.errors.*.reason', is: /^(user)?rateLimitExceeded$/i },
  {
    statuses: [429],
    at: RETRY_DELAY,
    is: /s$/,
    waitMs: (body) => readDuration(String(valuesAt(body, RETRY_DELAY)[0])),
  },
  { statuses: [200], at: 'status', is: /^OVER_QUERY_LIMIT$/ },
  // OpenRouter, Cloudflare
  { statuses: [429], is: /free-models-per-day|used up your daily free allocation/, waitMs: untilEndOf('day', 'UTC') },
  // AWS
  { statuses: [400, 429, 503], at: '__type', is: new RegExp(`(^|#)(${AWS_CODES})$`) },
  { statuses: [400, 403, 429, 503], is: new RegExp(`<Code>(${AWS_CODES})</Code>`) },
  // Salesforce
  { statuses: [403], at: '*.errorCode', is: /^REQUEST_LIMIT_EXCEEDED$/ },
  // Facebook
  { statuses: 'errors', at: 'error.code', is: /^(4|17|32|613|8000[0-68])$/, onlyWith: /OAuthException|fbtrace_id/ },
  // Telegram
  { statuses: [429], at: 'parameters.retry_after', is: /\d/, waitMs: secondsAt('parameters.retry_after') },
  // Discord
  { statuses: [429], at: 'global', is: /^true$/, waitMs: secondsAt('retry_after'), isGlobal: true },
  { statuses: [429], at: 'retry_after', is: /\d/, waitMs: secondsAt('retry_after') },
  // Slack
  { statuses: [429], at: 'error', is: /^ratelimited$/, perRoute: true },
];

/** Undefined if the body does not say that the request was refused. */
export function readBodyMark(status: number, text: string): BodyMark | undefined {
  const whole = parsed(text);
  // Gemini's streaming methods put their error in an array.
  const body = status >= 400 && valuesAt(whole, '0.error').length > 0 ? valuesAt(whole, '0')[0] : whole;
  const row = ROWS.find(
    ({ statuses, at, is, onlyWith }) =>
      (statuses === 'errors' ? status >= 400 : statuses.includes(status)) &&
      (at === undefined ? [text] : valuesAt(body, at)).some(
        (value) => typeof value !== 'object' && is.test(String(value)),
      ) &&
      (onlyWith?.test(text) ?? true),
  );
  if (!row) return undefined;
  const { final, isGlobal, perRoute } = row;
  return { final, isGlobal, perRoute, waitMs: plausibleWait(row.waitMs?.(body)) };
}
