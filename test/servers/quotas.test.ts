import { describe, expect, test } from 'vitest';
import { readSignals } from '../../src/servers/signals/read-signals.js';
import { ANNOUNCED, BLIND, casesOf, runCase } from '../support/grid.js';
import { EPOCH, requests, simulate, strict } from '../support/simulation.js';
import { answerIn } from '../support/strict-policy.js';
import { fullBucket, REFUSING_BODIES, weighing } from '../support/vendors.js';

const MIN = 60_000;
const link = { latencyMs: 40, jitterMs: 10 };
const timed = (answer) => (arrival) => answer(arrival.at);
const once = (first) => (arrival) => (arrival.attempt === 1 ? first : {});
const adviceOf = ({ engine }) =>
  engine
    .snapshot()
    .discoveredLimits(1)
    .map(({ flag, rate }) => `${flag} ${rate}`)[0];

describe('refusals in the body', () => {
  test.each(REFUSING_BODIES)("%s's %d is one, and costs no retry", async (_, status, body) => {
    const server = ({ attempt }) => (attempt <= 3 ? { status, body } : {});
    expect((await simulate(1, { server, policy: { retries: 1 } })).results[0]).toMatchObject({
      outcome: 'ok',
      attempts: 4,
    });
  });

  test.each([
    [200, { items: [{ errors: [{ type: 'RATE_LIMITED' }] }] }],
    [200, { text: '"errors":[{"type":"RATE_LIMITED"}] secondary rate limit <Code>SlowDown</Code>' }],
    [200, { errors: [{ type: 'NOT_FOUND', message: 'RATE_LIMITED' }] }],
    [400, { error: { code: 4 } }],
    [403, { error: { errors: [{ reason: 'forbidden' }] } }],
  ])('a %d with %j is none', async (status, body) => {
    expect((await simulate(1, { server: () => ({ status, body: JSON.stringify(body) }) })).arrivals).toHaveLength(1);
  });

  test.each([
    [429, { error: { details: [{}, { retryDelay: '20s' }] } }, 20_000],
    [429, { parameters: { retry_after: 7 } }, 7000],
    [429, { retry_after: 0.25, global: false }, 250],
    [
      200,
      {
        errors: [{ extensions: { code: 'THROTTLED' } }],
        extensions: { cost: { requestedQueryCost: 300, throttleStatus: { currentlyAvailable: 50, restoreRate: 50 } } },
      },
      5000,
    ],
  ])('a %d with %j is waited out as it says', async (status, body, ms) => {
    expect((await simulate(1, { server: once({ status, body: JSON.stringify(body) }) })).times).toEqual([0, ms]);
  });
});

test.each([
  [
    'NestJS',
    {
      'x-ratelimit-limit-a': '9',
      'x-ratelimit-remaining-a': '3',
      'x-ratelimit-reset-a': '2',
      'x-ratelimit-remaining-b': '70',
    },
    [{ limit: 9, remaining: 3, resetMs: 2000 }, { remaining: 70 }],
  ],
  ['Salesforce', { 'sforce-limit-info': 'api-usage=18/5000' }, [{ limit: 5000, remaining: 4982 }]],
  [
    'Jira Data Center',
    { 'x-ratelimit-limit': '9', 'x-ratelimit-remaining': '0', 'x-ratelimit-interval-seconds': '5' },
    [{ remaining: 0, resetMs: 5000 }],
  ],
])('%s', (_, headers, quotas) => {
  expect(readSignals(headers).quotas).toMatchObject(quotas);
});

describe('a reset that is the time until a bucket is full', () => {
  test('a daily bucket with 3 left lets 8 jobs go in 5 s', async () => {
    const server = timed(fullBucket({ vendor: 'openai', limit: 86_400, windowMs: 86_400_000, left: 3 }));
    const { refused, spanMs } = await simulate(8, { ...link, server });
    expect([refused, Math.round(spanMs / 1000)]).toEqual([0, 5]);
  });

  test("Anthropic's Retry-After wins over its reset", async () => {
    const server = timed(fullBucket({ vendor: 'anthropic', limit: 60, windowMs: MIN, left: 0 }));
    const { refused, times } = await simulate(20, { ...link, server });
    expect([refused, Math.round(times[1] / 1000), Math.round(times.at(-1) / 2000)]).toEqual([1, 1, 10]);
  });

  test('a cost is not charged to a quota of output, unless it is output', async () => {
    const headers = {
      'anthropic-ratelimit-output-tokens-limit': '8000',
      'anthropic-ratelimit-output-tokens-remaining': '8000',
    };
    const spanWith = async (field) =>
      (
        await simulate(
          requests(10, () => ({ [field]: 7000 })),
          { limit: `1000000/min,cost=${field}`, jobs: 4, latencyMs: 1000, server: () => ({ headers }) },
        )
      ).spanMs;
    expect([await spanWith('size'), await spanWith('max_tokens')]).toEqual([2000, 6000]);
  });
});

describe('rounded resets', () => {
  test.each([{}, { limit: '20/2s' }])('one that is rounded up costs little, under %j', async (options) => {
    const run = await simulate(400, {
      latencyMs: 5,
      ...options,
      server: strict({ policy: 'fixed', dialect: 'github', windowMs: 2000 }),
    });
    expect([run.refused, run.spanMs < 1.05 * 38_000, adviceOf(run)]).toEqual([0, true, '--limit 20/2s']);
  });

  // A run that starts on a multiple of 5 s gets the same replies from both, and takes the cautious reading.
  test.each([1000, 1700, 2300, 3900])(
    'a window of 4 s that opens at %d ms is not taken for one of 5',
    async (startMs) => {
      let [end, used] = [0, 0];
      const server = ({ at }) => {
        const now = EPOCH + startMs + at;
        if (now >= end) [end, used] = [now + 4000, 0];
        const verdict = { allowed: ++used <= 30, remaining: Math.max(0, 30 - used), resetMs: end - now };
        return answerIn('github', verdict, { limit: 30 }, now);
      };
      const run = await simulate(300, { ...link, server });
      expect([run.refused, adviceOf(run)]).toEqual([0, '--limit 30/4s']);
    },
  );

  test.each([1000, 5000, 10_000, MIN])('windows of %d ms that follow the clock are never overrun', async (windowMs) => {
    for (const startMs of [0, 700, windowMs - 300]) {
      const used = new Map();
      const server = ({ at }) => {
        const now = EPOCH + startMs + at;
        const end = (Math.floor(now / windowMs) + 1) * windowMs;
        used.set(end, (used.get(end) ?? 0) + 1);
        return answerIn(
          'github',
          { allowed: used.get(end) <= 20, remaining: Math.max(0, 20 - used.get(end)), resetMs: end - now },
          {},
          now,
        );
      };
      const { refused, spanMs } = await simulate(400, { ...link, server });
      expect([refused, spanMs < 21 * windowMs]).toEqual([0, true]);
    }
  });

  test('a count that slides under a reset that does not loses no window, when the first start is alone', async () => {
    let [end, taken] = [0, []];
    const server = ({ at, seq }) => {
      if (at >= end) end = at + 2000;
      taken = [...taken.filter((time) => time > at - 2000), at];
      const headers = {
        'x-ratelimit-limit': '20',
        'x-ratelimit-remaining': `${Math.max(0, 20 - taken.length)}`,
        'x-ratelimit-reset': `${Math.ceil((end - at) / 1000)}`,
      };
      return { status: taken.length > 20 ? 429 : 200, headers, takesMs: seq === 1 ? 60 : 5 };
    };
    const { refused, spanMs } = await simulate(100, { server, connectMs: (seq) => (seq > 1 && seq <= 20 ? 40 : 0) });
    expect([refused, Math.round(spanMs / 1000)]).toEqual([0, 8]);
  });

  test('a quota that another client draws on is not reckoned from our own starts', async () => {
    const judge = strict({ policy: 'fixed', dialect: 'ietf', windowMs: 5000 });
    const server = (arrival) => {
      const answer = judge(arrival);
      if (answer.headers.ratelimit.includes('r=19')) for (let n = 0; n < 8; n++) judge(arrival);
      return answer.headers.ratelimit.includes('r=19') ? judge(arrival) : answer;
    };
    expect((await simulate(200, { ...link, server })).refused).toBe(0);
  });
});

describe('advice', () => {
  test.each([
    ['60/min', timed(fullBucket({ vendor: 'openai', limit: 60, windowMs: MIN })), 1, '--limit 60/min'],
    [
      'a bucket that names its next token',
      strict({ policy: 'bucket', dialect: 'discord', limit: 60, windowMs: MIN }),
      5,
      undefined,
    ],
    [
      'what is left of an hour',
      () => ({ headers: { 'x-ratelimit-limit': '60', 'x-ratelimit-remaining': '59', 'x-ratelimit-reset': '1234' } }),
      1,
      undefined,
    ],
    ['a window that was learnt', strict({ limit: 15, windowMs: 900_000 }), 60, '--limit 15/15m'],
    ['one stray refusal', ({ seq, attempt }) => ({ status: seq === 9 && attempt === 1 ? 429 : 200 }), 10, undefined],
  ])('on %s', async (_, server, jobs, advice) => {
    expect(adviceOf(await simulate(jobs, { ...link, server }))).toBe(advice);
  });

  test.each([20, 30, 50])('is never a pace beyond the %d in 10 s of a server that weighs windows', async (limit) => {
    const advised = [];
    for (const jobs of [60, 80, 100, 120, 150, 200]) {
      for (const latencyMs of [1, 2, 5, 10, 20, 40]) {
        const server = timed(weighing({ limit, windowMs: 10_000 }));
        const { engine } = await simulate(jobs, { latencyMs, jitterMs: latencyMs / 2, server });
        advised.push(
          ...engine
            .snapshot()
            .discoveredLimits(1)
            .map(({ perSecond }) => perSecond),
        );
      }
    }
    expect(advised.filter((perSecond) => perSecond > (1.1 * limit) / 10)).toEqual([]);
  });
});

describe('a given limit that is refused', () => {
  test('falls back to its own even pace', async () => {
    const run = await simulate(100, {
      latencyMs: 2,
      limit: '20/10s',
      server: timed(weighing({ limit: 20, windowMs: 10_000 })),
    });
    expect([run.refused <= 3, run.spanMs < 62_000, adviceOf(run)]).toEqual([true, true, '--rate 20/10s']);
  });

  test('and then to what gets through', async () => {
    const { refused, spanMs } = await simulate(600, { ...link, limit: '20/s', server: strict({ limit: 10 }) });
    expect([refused < 36, spanMs < 1.25 * 59_000]).toEqual([true, true]);
  });
});

describe('long windows', () => {
  test.each(['retry-after', 'none'])('15 in 900 s is found, with %s', async (dialect) => {
    const { isDone, refused, ratio } = await runCase({ dialect, policy: 'sliding', limit: 15, seconds: 900, link });
    expect([isDone, refused < (dialect === 'none' ? 0.04 : 0.03), ratio < 1.01]).toEqual([true, true, true]);
  });

  test.each([
    [undefined, 2 * 60 * MIN],
    [10 * MIN, 10 * MIN],
  ])('with --max-wait %s, refusals that never end are probed for %d ms', async (maxWait, ms) => {
    const { outcomes, times } = await simulate(100, {
      ...link,
      policy: { maxWait },
      server: ({ at }) => ({ status: at < 200 ? 200 : 429 }),
    });
    expect([outcomes.at(-1), Math.round((10 * times.at(-1)) / ms), times.length < 50]).toEqual(['limited', 10, true]);
  });

  test.each([2, 3, 6, 40])('one pause, at job %d, is soon forgotten and gives no advice', async (pausedAt) => {
    const server = ({ seq, attempt }) =>
      seq === pausedAt && attempt === 1 ? { status: 429, headers: { 'retry-after': '30' } } : {};
    for (const jobs of [60, 200, 1000]) {
      const run = await simulate(jobs, { ...link, jobs: 1, server });
      expect([run.spanMs < 3 * MIN, adviceOf(run)]).toEqual([true, undefined]);
    }
  });
});

describe('limits and links that the benchmark does not have', () => {
  const [limits, links] = [
    [
      [5, 1],
      [25, 3],
      [40, 20],
    ],
    [{ jitterMs: 40, latencyMs: 200 }],
  ];
  test.each(casesOf(ANNOUNCED, limits, links))('$dialect, $policy $limit in $seconds s', async (each) => {
    const { isDone, refused, ratio } = await runCase(each);
    expect([isDone, refused, ratio < 1.1]).toEqual([true, 0, true]);
  });
  test.each(casesOf(BLIND, limits, links))('$dialect, $policy $limit in $seconds s', async (each) => {
    const { isDone, refused, ratio } = await runCase(each);
    expect([isDone, refused < 0.06, ratio < 1.4]).toEqual([true, true, true]);
  });
});
