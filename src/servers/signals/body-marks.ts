import type { Spool } from '../../job/spool.js';
import { calendarWindowEnd } from '../../support/calendar.js';
import { readDuration } from '../../support/duration.js';
import { plausibleWait } from './header-values.js';

/** What a body says of a refusal. */
export interface BodyMark {
  /** Why it will never pass, if so. */
  final?: string;
  waitMs?: number;
  isGlobal?: boolean;
  perRoute?: boolean;
}

interface Row extends Omit<BodyMark, 'waitMs'> {
  statuses: readonly number[] | 'errors';
  /** Where in the JSON the mark is, with `*` for any item. Left out, it is anywhere in the text. */
  at?: string;
  is: RegExp;
  /** What else the text must have, where the mark alone is too common. */
  onlyWith?: RegExp;
  /** The wait, where the headers name none. */
  waitMs?(body: unknown): number | undefined;
}

function valuesAt(body: unknown, path: string): unknown[] {
  let values = [body];
  for (const key of path.split('.')) {
    values = values.flatMap((value): unknown[] => {
      if (key === '*') return Array.isArray(value) ? value : [];
      return typeof value === 'object' && value !== null && Object.hasOwn(value, key) ? [Reflect.get(value, key)] : [];
    });
  }
  return values;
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

const AWS_CODES =
  'Throttling|ThrottlingException|ThrottledException|RequestThrottled(Exception)?|RequestLimitExceeded|SlowDown|' +
  'TooManyRequestsException|ProvisionedThroughputExceededException';
const RETRY_DELAY = 'error.details.*.retryDelay';

/** The first row that matches counts. A success has rows with a path only, so one that quotes a mark stays a success. */
const ROWS: readonly Row[] = [
  // OpenAI
  { statuses: [403, 429], is: /insufficient_quota/, final: 'the paid quota is used up' },
  { statuses: [429], is: /request too large/i, final: 'it is too large for the quota' },
  // GitHub, whose documented wait is a minute
  { statuses: [403, 429], is: /secondary rate limit/i, waitMs: (): number => 60_000, isGlobal: true },
  { statuses: [200], at: 'errors.*.type', is: /^RATE_LIMIT(ED)?$/ },
  // Shopify
  { statuses: [200, 429], at: 'errors.*.extensions.code', is: /^THROTTLED$/, waitMs: shopifyWaitMs },
  // MediaWiki
  { statuses: [200], at: 'error.code', is: /^(maxlag|ratelimited)$/ },
  // Google
  {
    statuses: [403, 429],
    at: 'error.errors.*.reason',
    is: /^dailyLimitExceeded$/,
    waitMs: (): number => calendarWindowEnd('day', 'America/Los_Angeles', Date.now()) - Date.now(),
  },
  { statuses: [403], at: 'error.errors.*.reason', is: /^(user)?rateLimitExceeded$/i },
  ...[RETRY_DELAY, `*.${RETRY_DELAY}`].map(
    (at): Row => ({ statuses: [429], at, is: /s$/, waitMs: (body) => readDuration(String(valuesAt(body, at)[0])) }),
  ),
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

function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Nothing if the body does not say that the request was refused. */
export function readBodyMark(status: number, output: Spool | undefined): BodyMark | undefined {
  if (!output || (status < 400 && !(status === 200 && output.mentions('"error')))) return undefined;
  const text = output.excerpt();
  const body = parsed(text);
  const row = ROWS.find(
    ({ statuses, at, is, onlyWith }) =>
      (statuses === 'errors' ? status >= 400 : statuses.includes(status)) &&
      (onlyWith?.test(text) ?? true) &&
      (at === undefined ? [text] : valuesAt(body, at)).some(
        (value) => typeof value !== 'object' && is.test(String(value)),
      ),
  );
  if (!row) return undefined;
  const { final, isGlobal, perRoute } = row;
  return { final, isGlobal, perRoute, waitMs: plausibleWait(row.waitMs?.(body)) };
}
