import type { Signals } from '../../job/signals.js';
/** The headers in which one family of servers announces a quota. Names are in lower case. */
export interface Dialect {
  /** The header with the quota's size. It may list several windows, and may carry `;w=SECONDS`. */
  limit?: string;
  remaining?: string;
  /** Headers with the reset time. The first that is present counts, and its unit is inferred from its value. */
  reset?: readonly string[];
  /** The reset is the time until a bucket is full, and not the end of a window. */
  untilFull?: boolean;
  /** A header of the form `USED/LIMIT`. */
  usedOfLimit?: string;
  /**
   * The window's length is in one of these three: a header with a duration, a header with milliseconds, or a constant.
   */
  window?: string;
  windowInMs?: string;
  windowMs?: number;
  /** A header with a list of `LIMIT;w=SECONDS`. */
  policy?: string;
  /** Headers that name the quota, to tell apart several quotas of one origin. The first that is present counts. */
  resource?: readonly string[];
  /** The vendor keeps a quota for each route, though no header says so. */
  perRoute?: boolean;
  unit?: 'tokens';
  counts?: 'input' | 'output';
}

/** The usual three headers, `limit`, `remaining` and `reset`, with this prefix and suffix. */
export function family(prefix: string, suffix = ''): Dialect {
  return {
    limit: `${prefix}limit${suffix}`,
    remaining: `${prefix}remaining${suffix}`,
    reset: [`${prefix}reset${suffix}`],
  };
}

/**
 * Where two rows describe one quota, the earlier counts, so rows with exact resets come first. The `RateLimit` field
 * of the IETF drafts from 7 on is structured, and is read by `ietf.ts`.
 */
export const DIALECTS: readonly Dialect[] = [
  // IETF drafts 3 to 6, GitLab, Docker Hub
  { ...family('ratelimit-'), policy: 'ratelimit-policy' },
  // GitHub, Discord, Reddit, Jira, Mastodon, Brave, express-rate-limit, flask-limiter, Fastify, NestJS
  {
    ...family('x-ratelimit-'),
    reset: ['x-ratelimit-reset-after', 'x-ratelimit-reset'],
    policy: 'x-ratelimit-policy',
    resource: ['x-ratelimit-resource', 'x-ratelimit-bucket'],
  },
  // Zendesk
  { limit: 'x-rate-limit', remaining: 'x-rate-limit-remaining', windowMs: 60_000 },
  // X, Okta, Crossref
  { ...family('x-rate-limit-'), window: 'x-rate-limit-interval', perRoute: true },
  // OpenAI, Azure OpenAI
  { ...family('x-ratelimit-', '-requests'), untilFull: true },
  { ...family('x-ratelimit-', '-tokens'), untilFull: true, unit: 'tokens' },
  // Anthropic
  { ...family('anthropic-ratelimit-requests-'), untilFull: true },
  { ...family('anthropic-ratelimit-input-tokens-'), untilFull: true, unit: 'tokens', counts: 'input' },
  { ...family('anthropic-ratelimit-output-tokens-'), untilFull: true, unit: 'tokens', counts: 'output' },
  { ...family('anthropic-ratelimit-tokens-'), untilFull: true, unit: 'tokens' },
  // ip-api
  { remaining: 'x-rl', reset: ['x-ttl'] },
  // Salesforce
  { usedOfLimit: 'sforce-limit-info' },
  // Shopify
  { usedOfLimit: 'x-shopify-shop-api-call-limit' },
  // HubSpot
  {
    limit: 'x-hubspot-ratelimit-max',
    remaining: 'x-hubspot-ratelimit-remaining',
    windowInMs: 'x-hubspot-ratelimit-interval-milliseconds',
  },
];

/** NestJS appends a throttler's name to the header's name, in the place where OpenAI appends a unit. */
export const NAMED_REMAINING = /^x-ratelimit-remaining(-(?!requests$|tokens$).+)$/;
export const NAMED_RETRY_AFTER = /^retry-after-(?!ms$)./;
/** Jira Data Center adds tokens once in each interval, and gives no reset. */
export const REFILL_INTERVAL_HEADER = 'x-ratelimit-interval-seconds';
/** GitHub's name for the quota of nearly every route. */
export const USUAL_RESOURCE = 'core';

/** Headers that reveal how their vendor divides its quotas. If a row has a `value`, the header must match it. */
export const SCOPE_MARKS: ReadonlyArray<{ header: string; value?: RegExp; says: Partial<Signals> }> = [
  // Discord
  { header: 'x-ratelimit-bucket', says: { mostPerSecond: 50 } },
  { header: 'x-ratelimit-scope', value: /^(user|shared)$/i, says: { reach: 'alike' } },
  { header: 'x-ratelimit-scope', value: /^global$/i, says: { reach: 'all' } },
  { header: 'x-ratelimit-global', value: /^true$/i, says: { reach: 'all' } },
  // Slack
  { header: 'x-slack-req-id', says: { perRoute: true } },
];

/** These take precedence over `Retry-After`, which has only whole seconds. */
export const RETRY_AFTER_MS_HEADERS = ['retry-after-ms', 'x-ms-retry-after-ms'];
export const SHOULD_RETRY_HEADERS = ['x-should-retry', 'stripe-should-retry'];
