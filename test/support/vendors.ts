// Servers for `simulate` and `serve` that keep their quotas as vendors do.
import { answerIn, strictPolicy } from './strict-policy.js';

/** One strict limit for each value of `scopeOf`, answered in a dialect. `extra` adds headers. */
export function scoped({ scopeOf, optionsOf, dialect = 'github', extra = () => ({}), epoch = Date.UTC(2026, 0, 1) }) {
  const rules = new Map();
  return (at, request) => {
    const scope = scopeOf(request);
    const options = { policy: 'fixed', ...optionsOf(scope) };
    if (!rules.has(scope)) rules.set(scope, strictPolicy(options));
    const { status, headers } = answerIn(dialect, rules.get(scope)(at), options, epoch + at);
    return { status, headers: { ...headers, ...extra(scope) } };
  };
}

/** A bucket whose reset is the time until it is full, in OpenAI's or Anthropic's headers. */
export function fullBucket({ vendor, limit, windowMs, left = limit, epoch = Date.UTC(2026, 0, 1) }) {
  let [tokens, filledAt] = [left, undefined];
  return (at) => {
    tokens = Math.min(limit, tokens + ((at - (filledAt ?? at)) * limit) / windowMs);
    filledAt = at;
    const allowed = tokens >= 1;
    if (allowed) tokens -= 1;
    const [remaining, fullInMs] = [Math.floor(tokens), Math.ceil(((limit - tokens) * windowMs) / limit)];
    const headers =
      vendor === 'openai'
        ? {
            'x-ratelimit-limit-requests': `${limit}`,
            'x-ratelimit-remaining-requests': `${remaining}`,
            'x-ratelimit-reset-requests': `${fullInMs / 1000}s`,
          }
        : {
            'anthropic-ratelimit-requests-limit': `${limit}`,
            'anthropic-ratelimit-requests-remaining': `${remaining}`,
            'anthropic-ratelimit-requests-reset': new Date(
              Math.ceil((epoch + at + fullInMs) / 1000) * 1000,
            ).toISOString(),
            ...(!allowed && { 'retry-after': `${Math.ceil(((1 - tokens) * windowMs) / limit / 1000)}` }),
          };
    return { status: allowed ? 200 : 429, headers: { ...headers, date: new Date(epoch + at).toUTCString() } };
  };
}

/** As HAProxy counts: the last window is weighed in, and so are refused requests. */
export function weighing({ limit, windowMs }) {
  let [openedAt, current, previous] = [undefined, 0, 0];
  return (at) => {
    openedAt ??= at;
    for (; at >= openedAt + windowMs; openedAt += windowMs) [previous, current] = [current, 0];
    current += 1;
    return { status: Math.floor(current + previous * (1 - (at - openedAt) / windowMs)) > limit ? 429 : 200 };
  };
}

export const REFUSING_BODIES = [
  ['GitHub', 200, { errors: [{ type: 'RATE_LIMIT' }] }],
  ['Shopify', 200, { errors: [{ extensions: { code: 'THROTTLED' } }] }],
  ['MediaWiki', 200, { error: { code: 'maxlag' } }],
  ['Google', 403, { error: { errors: [{ reason: 'userRateLimitExceeded' }] } }],
  ['AWS', 400, { __type: 'com.amazon.coral#ThrottlingException' }],
  ['S3', 503, '<Error><Code>SlowDown</Code></Error>'],
  ['Salesforce', 403, [{ errorCode: 'REQUEST_LIMIT_EXCEEDED' }]],
  ['Facebook', 400, { error: { code: 17, type: 'OAuthException' } }],
].map(([vendor, status, body]) => [vendor, status, typeof body === 'string' ? body : JSON.stringify(body)]);
