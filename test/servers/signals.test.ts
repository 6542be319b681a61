import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readSignals } from '../../src/servers/signals/read-signals.js';
import { simulate } from '../support/simulation.js';

const NOW = Date.UTC(1994, 10, 6, 8, 49, 7);
const LATER = Date.UTC(2026, 0, 1, 1, 0, 1);
const date = new Date(LATER).toUTCString();
const trio = (prefix, limit, remaining, reset, suffix = '') => ({
  [`${prefix}limit${suffix}`]: `${limit}`,
  [`${prefix}remaining${suffix}`]: `${remaining}`,
  [`${prefix}reset${suffix}`]: `${reset}`,
});

test.each([
  ['120', 120_000],
  ['0', 0],
  ['2.0', 2000],
  ['Sun, 06 Nov 1994 08:49:37 GMT', 30_000],
  ['Sunday, 06-Nov-94 08:49:37 GMT', 30_000],
  ['Sun Nov  6 08:49:37 1994', 30_000],
  ['Sun, 06 Nov 1994 08:00:00 GMT', 0],
  ['-3', undefined],
  ['soon', undefined],
  ['1e400', undefined],
  ['999999999', undefined],
])('Retry-After: %s', (value, expected) => {
  expect(readSignals({ 'retry-after': value }, () => NOW).retryAfterMs).toBe(expected);
});

test('milliseconds are read before Retry-After, and a verdict on retrying is kept', () => {
  expect(readSignals({ 'retry-after': '2', 'x-ms-retry-after-ms': '1500' }).retryAfterMs).toBe(1500);
  expect(readSignals({ 'stripe-should-retry': 'false' }).shouldRetry).toBe(false);
  expect(readSignals({ 'x-should-retry': 'true' }).shouldRetry).toBe(true);
});

test.each([
  [
    'IETF draft 6',
    { ...trio('ratelimit-', 100, 50, 5), 'ratelimit-policy': '100;w=60' },
    [{ limit: 100, remaining: 50, resetMs: 5000, windowMs: 60_000 }],
  ],
  ['IETF draft 3', trio('ratelimit-', '100, 100;w=60', 50, 5), [{ limit: 100, remaining: 50, windowMs: 60_000 }]],
  ['IETF draft 7', { ratelimit: 'limit=100, remaining=50, reset=5' }, [{ limit: 100, remaining: 50, resetMs: 5000 }]],
  [
    'IETF draft 8',
    { ratelimit: '"burst";r=50;t=30', 'ratelimit-policy': '"burst";q=100;w=60,"daily";q=1000;w=86400' },
    [{ limit: 100, remaining: 50, resetMs: 30_000, windowMs: 60_000 }],
  ],
  ['another unit', { ratelimit: '"a";r=0;t=30', 'ratelimit-policy': '"a";q=100;qu="content-bytes"' }, []],
  [
    'a finer reset beside a rounded one',
    { ratelimit: '"a";r=0;t=1', 'x-ratelimit-remaining': '0', 'x-ratelimit-reset-after': '0.1' },
    [{ resetMs: 100 }],
  ],
  ['a cached response', { ratelimit: '"a";r=0;t=30', age: '20' }, []],
  ['express-rate-limit', { ratelimit: '"5-in-2hrs"; r=4; t=7200' }, [{ remaining: 4, resetMs: 7_200_000 }]],
  ['GitHub', { ...trio('x-ratelimit-', 5000, 0, LATER / 1000 + 60), date }, [{ remaining: 0, resetMs: 60_000 }]],
  ['GitLab', { ...trio('ratelimit-', 60, 67, LATER / 1000 + 9), date }, [{ remaining: 60, resetMs: 9000 }]],
  ['X', { ...trio('x-rate-limit-', 15, 3, LATER / 1000 + 900), date }, [{ remaining: 3, resetMs: 900_000 }]],
  ["Okta's concurrency refusal", trio('x-rate-limit-', 0, 0, LATER / 1000), []],
  [
    'Discord',
    { ...trio('x-ratelimit-', 5, 1, '1470173023.123'), 'x-ratelimit-reset-after': '64.5' },
    [{ remaining: 1, resetMs: 64_500 }],
  ],
  [
    'Reddit',
    { 'x-ratelimit-used': '1', 'x-ratelimit-remaining': '599.0', 'x-ratelimit-reset': '583' },
    [{ remaining: 599, resetMs: 583_000 }],
  ],
  [
    'OpenAI',
    { ...trio('x-ratelimit-', 60, 59, '12ms', '-requests'), ...trio('x-ratelimit-', 9000, 100, '6m0s', '-tokens') },
    [
      { unit: 'requests', resetMs: 12 },
      { unit: 'tokens', remaining: 100, resetMs: 360_000 },
    ],
  ],
  [
    'Anthropic',
    { ...trio('anthropic-ratelimit-input-tokens-', 9000, 10, '2026-01-01T01:01:01Z'), date },
    [{ unit: 'tokens', remaining: 10, resetMs: 60_000 }],
  ],
  ['Azure', { 'x-ratelimit-limit-requests': '-1', 'x-ratelimit-remaining-requests': '-1' }, []],
  ['Shopify', { 'x-shopify-shop-api-call-limit': '32/40' }, [{ limit: 40, remaining: 8 }]],
  [
    'Docker Hub',
    { 'ratelimit-limit': '100;w=21600', 'ratelimit-remaining': '76;w=21600' },
    [{ remaining: 76, windowMs: 21_600_000 }],
  ],
  ['Jira', { ...trio('x-ratelimit-', 9, 1, '2026-01-01T01:01Z'), date }, [{ resetMs: 59_000 }]],
  ['Mastodon', { ...trio('x-ratelimit-', 9, 1, '2026-01-01T01:01:01.250000Z'), date }, [{ resetMs: 60_250 }]],
  [
    'HubSpot',
    {
      'x-hubspot-ratelimit-max': '100',
      'x-hubspot-ratelimit-remaining': '9',
      'x-hubspot-ratelimit-interval-milliseconds': '10000',
    },
    [{ remaining: 9, windowMs: 10_000 }],
  ],
  [
    'Zendesk',
    { 'x-rate-limit': '700', 'x-rate-limit-remaining': '699' },
    [{ limit: 700, remaining: 699, windowMs: 60_000 }],
  ],
  [
    'Brave',
    trio('x-ratelimit-', '1, 15000', '0, 14990', '1, 1419704'),
    [
      { remaining: 0, resetMs: 1000 },
      { remaining: 14_990, resetMs: 1_419_704_000 },
    ],
  ],
  ["Brave's unlimited month", trio('x-ratelimit-', '20, 0', '19, 0', '1, 1419704'), [{ remaining: 19 }]],
  ['Crossref', { 'x-rate-limit-limit': '50', 'x-rate-limit-interval': '1s' }, [{ limit: 50, windowMs: 1000 }]],
])('%s', (_, headers, quotas) => {
  expect(readSignals(headers, () => NOW).quotas).toMatchObject(quotas);
});

test('property: no header crashes, hangs or speeds up a run', async () => {
  const names = [
    'retry-after',
    'retry-after-ms',
    'ratelimit',
    'ratelimit-policy',
    'date',
    'x-rate-limit-interval',
    'x-shopify-shop-api-call-limit',
    ...['ratelimit-', 'x-ratelimit-', 'x-rate-limit-'].flatMap((prefix) => Object.keys(trio(prefix))),
  ];
  const odd = [
    '0',
    '1',
    '-1',
    '0.0001',
    '1e99',
    '99999999999999',
    '86400',
    'NaN',
    '',
    '5, 0',
    '1;w=0',
    '1;w=31000000',
    '"a";r=0;t=999999',
    '"a";q=1;w=9999999',
    'limit=1, remaining=9, reset=-1',
    '41/40',
    '300d',
    date,
  ];
  const headers = fc.dictionary(
    fc.constantFrom(...names),
    fc.oneof({ arbitrary: fc.constantFrom(...odd), weight: 5 }, fc.string()),
    { maxKeys: 8, size: 'max' },
  );
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.record({ status: fc.constantFrom(200, 200, 429, 503), headers }), { minLength: 1, maxLength: 4 }),
      async (answers) => {
        let count = 0;
        const { times, results, errors } = await simulate(5, {
          rate: '1/s',
          server: () => answers[count++ % answers.length],
        });
        const gaps = times.slice(1).map((time, index) => time - times[index]);
        expect(errors).toEqual([]);
        expect(results.filter(Boolean)).toHaveLength(5);
        expect(Math.min(...gaps)).toBeGreaterThanOrEqual(999.99);
        expect(Math.max(...gaps)).toBeLessThanOrEqual(2 * 3_600_000 + 61_000);
      },
    ),
    { numRuns: 300 },
  );
});
