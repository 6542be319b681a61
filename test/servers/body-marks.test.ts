import { afterEach, expect, test, vi } from 'vitest';
import { readBodyMark } from '../../src/servers/signals/body-marks.js';

const HOUR = 3_600_000;
const markOf = (status, body) => readBodyMark(status, JSON.stringify(body));
const google = (message) => ({ error: { message, errors: [{ reason: 'quotaExceeded' }] } });

afterEach(() => vi.useRealTimers());

test.each([
  ['Cloudflare', 429, { errors: [{ message: 'You have used up your daily free allocation of 10,000' }] }, 11.5 * HOUR],
  ['HubSpot', 429, { errorType: 'RATE_LIMIT', policyName: 'DAILY' }, 0.5 * HOUR],
  ['Google Maps', 200, { results: [], status: 'OVER_QUERY_LIMIT' }, undefined],
  ['a concurrent quota', 403, google('exceeded quota for concurrent queries'), undefined],
  ['a quota per second', 403, google('exceeded quota for bytes per second per project'), undefined],
  ['a quota per minute', 403, google("limit 'Queries per minute'"), undefined],
  ['a quota per 100 seconds', 403, google('requests per 100 seconds'), undefined],
  ['a quota per day', 403, google('exceeded quota for concurrent exports per day'), 19.5 * HOUR],
])('the refusal of %s passes, after its wait', (_, status, body, waitMs) => {
  vi.useFakeTimers({ now: new Date('2030-01-15T12:30:00Z'), toFake: ['Date'] });
  expect(markOf(status, body)).toEqual({ waitMs });
});

test.each([
  { code: 'organization_spend_limit_exceeded' },
  { code: 'organization_usage_limit_exceeded' },
  { code: 'project_spend_limit_exceeded' },
  { code: 'api_key_spend_limit_exceeded' },
  { code: 'credit_balance_exhausted' },
  { code: 'billing_hard_limit_reached' },
  { code: 'billing_not_active' },
  { type: 'exceeded_current_quota_error' },
  { message: 'Your prepayment credits are depleted.' },
  { message: 'Your team has either used all available credits or reached its monthly spending limit.' },
  { code: '1113', message: 'Insufficient balance or no resource package.' },
])('%j is final', (error) => {
  expect(markOf(429, { error })?.final).toBe('the paid quota is used up');
});
