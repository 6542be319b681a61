/** The headers in which one family of servers announces a quota. Names are in lower case. */
export interface Dialect {
  /** May list several windows, and may carry `;w=SECONDS`. */
  limit?: string;
  remaining?: string;
  /** The first of these that is present counts. Its unit is told from its value. */
  reset?: readonly string[];
  /** `USED/LIMIT` in one header. */
  usedOfLimit?: string;
  /** The window's length: a header with a duration, a header with milliseconds, or a constant. */
  window?: string;
  windowInMs?: string;
  windowMs?: number;
  /** A list of `LIMIT;w=SECONDS`. */
  policy?: string;
  /** Tells apart several quotas of one origin. */
  resource?: string;
  unit?: 'tokens';
}

function family(prefix: string, suffix = ''): Dialect {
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
  // GitHub, Discord, Reddit, Jira, Mastodon, Brave, express-rate-limit
  {
    ...family('x-ratelimit-'),
    reset: ['x-ratelimit-reset-after', 'x-ratelimit-reset'],
    policy: 'x-ratelimit-policy',
    resource: 'x-ratelimit-resource',
  },
  // Zendesk
  { limit: 'x-rate-limit', remaining: 'x-rate-limit-remaining', windowMs: 60_000 },
  // X, Okta, Crossref
  { ...family('x-rate-limit-'), window: 'x-rate-limit-interval' },
  // OpenAI, Azure OpenAI
  family('x-ratelimit-', '-requests'),
  { ...family('x-ratelimit-', '-tokens'), unit: 'tokens' },
  // Anthropic
  family('anthropic-ratelimit-requests-'),
  { ...family('anthropic-ratelimit-tokens-'), unit: 'tokens' },
  { ...family('anthropic-ratelimit-input-tokens-'), unit: 'tokens' },
  { ...family('anthropic-ratelimit-output-tokens-'), unit: 'tokens' },
  // Shopify
  { usedOfLimit: 'x-shopify-shop-api-call-limit' },
  // HubSpot
  {
    limit: 'x-hubspot-ratelimit-max',
    remaining: 'x-hubspot-ratelimit-remaining',
    windowInMs: 'x-hubspot-ratelimit-interval-milliseconds',
  },
];

/** Read before `Retry-After`, which can only say whole seconds. */
export const RETRY_AFTER_MS_HEADERS = ['retry-after-ms', 'x-ms-retry-after-ms'];
export const SHOULD_RETRY_HEADERS = ['x-should-retry', 'stripe-should-retry'];
