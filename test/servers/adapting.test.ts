import { describe, expect, test } from 'vitest';
import { requests, simulate, strict } from '../support/simulation.js';
import { shortestMs } from '../support/strict-policy.js';

const network = { jitterMs: 10, latencyMs: 20 };
const allOk = (outcomes) => outcomes.every((outcome) => outcome === 'ok');

describe('announced quotas', () => {
  const cases = ['ietf', 'github', 'gitlab', 'discord', 'openai'].flatMap((dialect) =>
    ['fixed', 'sliding', 'bucket'].map((policy) => [dialect, policy]),
  );
  test.each(cases)('%s headers on a %s limit are never refused, whatever the clock', async (dialect, policy) => {
    for (const skewMs of [0, 300_000, -300_000]) {
      const { refused, outcomes } = await simulate(100, {
        ...network,
        server: strict({ policy, dialect, skewMs, windowMs: 3000 }),
      });
      expect([refused, allOk(outcomes)]).toEqual([0, true]);
    }
  });

  test.each([
    ['github', 2500],
    ['ietf', 1500],
    ['discord', 500],
  ])('after a reset by %s, work resumes within %d ms', async (dialect, mostMs) => {
    const { times } = await simulate(21, {
      ...network,
      server: strict({ policy: 'fixed', dialect, windowMs: 60_000 }),
    });
    expect(times[20] - times[0] - 60_000).toBeLessThanOrEqual(mostMs);
  });

  test('the first request goes alone, unless a limit is given or adapting is off', async () => {
    const second = async (options) => (await simulate(2, { latencyMs: 100, ...options })).times[1];
    expect([await second({}), await second({ limit: '9/s' }), await second({ adapt: false })]).toEqual([100, 0, 0]);
  });

  test("a generous server doesn't loosen the user's limit", async () => {
    expect((await simulate(3, { rate: '1/s', server: strict({ dialect: 'ietf', limit: 1000 }) })).times).toEqual([
      0, 1000, 2000,
    ]);
  });

  test("a quota of tokens is spent by the jobs' cost", async () => {
    const server = () => ({ headers: { 'x-ratelimit-remaining-tokens': '400', 'x-ratelimit-reset-tokens': '30s' } });
    const { times } = await simulate(
      requests(3, (index) => ({ tokens: [1, 300, 500][index] })),
      { limit: '90000/min,cost=tokens', jobs: 1, server },
    );
    expect(times.map((time) => Math.floor(time / 1000))).toEqual([0, 0, 30]);
  });

  test("a day's policy with nothing said of what remains sets no pace", async () => {
    expect(
      (await simulate(3, { server: () => ({ headers: { 'ratelimit-policy': '"daily";q=1000;w=86400' } }) })).spanMs,
    ).toBe(0);
  });

  test('the quota is offered as a flag', async () => {
    const { engine } = await simulate(5, {
      server: strict({ policy: 'fixed', dialect: 'github', limit: 5000, windowMs: 3_600_000 }),
    });
    expect(engine.snapshot().discoveredLimits(1)).toMatchObject([
      { name: 'api.test', flag: '--limit', rate: '5000/h' },
    ]);
  });
});

describe('bare refusals', () => {
  test.each([
    [{ policy: 'sliding', limit: 20 }, 600],
    [{ policy: 'fixed', limit: 50 }, 1500],
    [{ policy: 'bucket', limit: 20, size: 20 }, 600],
    [{ policy: 'bucket', limit: 30, size: 60 }, 960],
    [{ policy: 'sliding', limit: 100 }, 3000],
    [{ policy: 'sliding', limit: 10 }, 300],
    [{ policy: 'fixed', limit: 35, windowMs: 2000 }, 525],
    [{ policy: 'sliding', limit: 30, windowMs: 60_000 }, 900],
    [{ policy: 'fixed', limit: 30, windowMs: 60_000 }, 900],
    [{ policy: 'sliding', limit: 20, dialect: 'retry-after' }, 600],
    [{ policy: 'bucket', limit: 30, windowMs: 60_000, size: 30 }, 900],
    [{ policy: 'bucket', limit: 30, windowMs: 60_000, size: 10 }, 900],
  ])('%j is found with few refusals and little idling', async (options, jobs) => {
    for (const seed of [1, 2, 3]) {
      const { refused, spanMs, outcomes } = await simulate(jobs, { ...network, seed, server: strict(options) });
      expect(allOk(outcomes)).toBe(true);
      expect(refused / jobs).toBeLessThanOrEqual(0.05);
      expect(spanMs / shortestMs(options, jobs)).toBeLessThanOrEqual(1.3);
    }
  });

  test('the pace recovers when the limit rises', async () => {
    const [low, high] = [strict({ limit: 10 }), strict({ limit: 50 })];
    const { times } = await simulate(8000, {
      ...network,
      server: (arrival) => (arrival.at < 20_000 ? low : high)(arrival),
    });
    expect((500 * 1000) / (times.at(-1) - times.at(-501))).toBeGreaterThan(38);
  });

  test('bare 503s slow the pace, so that every job is done within its retries', async () => {
    const judge = strict({ policy: 'gap', limit: 20 });
    const { outcomes } = await simulate(300, {
      latencyMs: 1,
      server: (arrival) => ({ status: judge(arrival).status === 200 ? 200 : 503 }),
    });
    expect(allOk(outcomes)).toBe(true);
  });

  test("an hour's pause teaches no pace", async () => {
    const server = ({ seq, attempt }) =>
      seq === 3 && attempt === 1 ? { status: 503, headers: { 'retry-after': '3600' } } : {};
    expect((await simulate(100, { server })).spanMs).toBe(3_600_000);
  });

  test('an outage uses up retries', async () => {
    const { results } = await simulate(2, { server: () => ({ status: 503 }) });
    expect(results).toMatchObject([
      { outcome: 'failed', attempts: 4 },
      { outcome: 'failed', attempts: 4 },
    ]);
  });

  test('a refusal that jitter explains widens the margin', async () => {
    const options = { limit: '20/s', jobs: 32, jitterMs: 150, latencyMs: 200 };
    const adapting = await simulate(1000, { ...options, server: strict({}) });
    const rigid = await simulate(1000, { ...options, adapt: false, server: strict({}) });
    expect(adapting.refused).toBeLessThan(rigid.refused / 3);
    expect(adapting.spanMs / shortestMs({}, 1000)).toBeLessThan(1.3);
  });

  test.each([{ rate: '20/s' }, { limit: '20/s' }])(
    'a stray refusal costs a long run little, under %j',
    async (limit) => {
      const options = { ...limit, jobs: 32, jitterMs: 150, latencyMs: 200 };
      const stray = ({ seq, attempt }) => (seq === 100 && attempt === 1 ? { status: 429 } : {});
      const [calm, refused] = [await simulate(8000, options), await simulate(8000, { ...options, server: stray })];
      expect(refused.spanMs / calm.spanMs).toBeLessThan(1.03);
    },
  );

  test('a link that needs the wider margin loses it ever more rarely', async () => {
    const { refused } = await simulate(10_000, {
      limit: '20/s',
      jobs: 32,
      jitterMs: 150,
      latencyMs: 200,
      server: strict({}),
    });
    expect(refused).toBeLessThan(10);
  });

  test('a server that always refuses is given up on, and other origins go on', async () => {
    const jobs = [...requests(10_000), { url: 'http://other.test/' }];
    const { refused, outcomes, arrivals } = await simulate(jobs, {
      server: ({ host }) => ({ status: host === 'api.test' ? 429 : 200 }),
    });
    expect(refused).toBe(8);
    expect(outcomes.filter((outcome) => outcome === 'limited')).toHaveLength(10_000);
    expect(arrivals.find(({ host }) => host === 'other.test').at).toBe(0);
  });

  test('the jobs of a server that is given up on end together, and are not each tried as a probe', async () => {
    const unsent = [];
    const onResult = ({ attempts, task }) => attempts === 0 && unsent.push(Number(task.url.split('/').at(-1)));
    await simulate(500, { server: () => ({ status: 429 }), onResult });
    const afterProbe = unsent.slice(1);
    expect([unsent.length > 490, afterProbe]).toEqual([true, afterProbe.toSorted((a, b) => a - b)]);
  });
});

test.each([
  ['a plain 403', { status: 403 }, 'failed', 1],
  ['a paid quota', { status: 429, body: '{"error":{"code":"insufficient_quota"}}' }, 'failed', 1],
  ['a word not to retry', { status: 500, headers: { 'stripe-should-retry': 'false' } }, 'failed', 1],
  ['a word to retry', { status: 409, headers: { 'stripe-should-retry': 'true' } }, 'ok', 2],
  [
    'a 403 with nothing remaining',
    { status: 403, headers: { 'x-ratelimit-remaining': '0', 'x-ratelimit-reset': '5' } },
    'ok',
    2,
  ],
  ['a secondary limit', { status: 403, body: 'You have exceeded a secondary rate limit' }, 'ok', 2],
  ["GraphQL's 200", { body: '{"errors":[{"type":"RATE_LIMITED"}]}' }, 'ok', 2],
])('%s', async (_, first, outcome, attempts) => {
  const { results } = await simulate(1, { server: ({ attempt }) => (attempt === 1 ? first : {}) });
  expect(results[0]).toMatchObject({ outcome, attempts });
});
