import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { MemoryStore } from '../../src/stores/memory.js';
import { SimClock } from '../support/sim-clock.js';
import { requests, simulate, simulation, strict } from '../support/simulation.js';
import { shortestMs } from '../support/strict-policy.js';

const rounded = (times) => times.map((time) => Math.round(time));

describe('when jobs start, with no margin', () => {
  test.each([
    [{ rate: '15/900s' }, [0, 60_000, 120_000, 180_000]],
    [{ rate: '4/s', burst: 2 }, [0, 0, 250, 500, 1000, 1000, 1250]],
    [{ limit: '3/s' }, [0, 0, 0, 1000, 1000, 1000, 2000]],
    [{ limit: '2/day,fixed' }, [0, 0, 86_400_000, 86_400_000]],
    [{ limit: '2/s,bucket=3' }, [0, 0, 0, 500, 1000]],
    [{ limit: '10/s,cost=5' }, [0, 0, 1000]],
    [{ rate: '10/s', limit: '3/min' }, [0, 100, 200, 60_000, 60_100]],
    [{ limit: ['2/s', '5/s'] }, [0, 0, 1000]],
    [{ limit: ['20/s,bucket=2', '2/s,bucket=4'] }, [0, 0, 50, 100, 500]],
    [{ rate: '1/30d' }, [0, 2_592_000_000]],
  ])('%j', async (limits, expected) => {
    expect(rounded((await simulate(expected.length, { ...limits, marginMs: 0 })).times)).toEqual(expected);
  });

  test("a fixed window's last start, heard of late, takes nothing from the next window", async () => {
    const { clock, submit, finish } = simulation({ limit: '2/s,fixed', marginMs: 0, connectMs: () => 5 });
    for (const job of requests(2)) submit(job);
    await clock.until(clock.sleep(1006));
    for (const job of requests(3)) submit(job);
    expect(rounded((await finish()).times)).toEqual([5, 5, 1011, 1011, 2016]);
  });

  test('a pace never catches up after a stall, and no permit is taken while waiting for a slot', async () => {
    const server = ({ seq }) => ({ takesMs: seq <= 2 ? 5000 - 100 * seq : 0 });
    const { times } = await simulate(5, { rate: '10/s', jobs: 2, marginMs: 0, server });
    expect(rounded(times)).toEqual([0, 100, 4900, 5000, 5100]);
  });
});

describe('when a start counts', () => {
  test('from the reply, where that comes within the margin', async () => {
    expect(rounded((await simulate(2, { limit: '1/s', latencyMs: 10 })).times)).toEqual([0, 1010]);
  });

  test('from a late reply, where replies are nearly always quick', async () => {
    const server = ({ seq }) => ({ takesMs: seq === 20 ? 15 : 1 });
    const { times } = await simulate(21, { rate: '20/s', server });
    expect(times[20] - times[19]).toBeCloseTo(65);
  });

  test('from a margin after it left, where the reply is slow: 5%, and at most 2 s', async () => {
    expect(rounded((await simulate(2, { limit: '1/s', latencyMs: 500 })).times)).toEqual([0, 1050]);
    expect(rounded((await simulate(2, { limit: '1/h', latencyMs: 9000 })).times)).toEqual([0, 3_602_000]);
  });

  test.each([{ limit: '2/s' }, { rate: '2/s' }, { limit: '2/s,fixed' }, { limit: '2/s,bucket=2' }])(
    'not from a permit whose connection was slow: %j',
    async (limits) => {
      const policy = /fixed|bucket/.exec(limits.limit)?.[0] ?? (limits.rate ? 'gap' : 'sliding');
      const { refused } = await simulate(8, {
        ...limits,
        connectMs: (seq) => (seq <= 2 ? 700 : 0),
        latencyMs: 100,
        server: strict({ policy, limit: 2 }),
      });
      expect(refused).toBe(0);
    },
  );

  test.each([
    [{ limit: '20/s' }, 'sliding', 30, 200, 1.07],
    [{ limit: '20/s' }, 'sliding', 30, 20, 1.07],
    [{ rate: '20/s' }, 'gap', 30, 200, 1.08],
    [{ rate: '20/s' }, 'gap', 30, 20, 1.08],
    [{ rate: '20/s' }, 'gap', 2, 200, 1.03],
  ])(
    '%j is never refused and hardly idle (%s, jitter %d, latency %d)',
    async (limits, policy, jitterMs, latencyMs, most) => {
      for (let seed = 1; seed <= 10; seed++) {
        const { refused, spanMs } = await simulate(200, {
          ...limits,
          jobs: 32,
          jitterMs,
          latencyMs,
          seed,
          server: strict({}),
        });
        expect(refused).toBe(0);
        expect(spanMs / shortestMs({ policy }, 200)).toBeLessThanOrEqual(most);
      }
    },
  );
});

describe('keys and costs', () => {
  test('a waiting key holds up no other, and all share the common limit', async () => {
    const jobs = ['a', 'a', 'a', 'b', 'c', 'd'].map((host) => ({ url: `http://${host}.test/` }));
    const { arrivals } = await simulate(jobs, { rate: '1/10s,per=host', limit: '3/s', marginMs: 0 });
    expect(arrivals.map(({ host, at }) => `${host[0]}@${at}`)).toEqual([
      'a@0',
      'b@0',
      'c@0',
      'd@1000',
      'a@10000',
      'a@20000',
    ]);
  });

  test('a costly job is not starved by cheap ones, even of other keys', async () => {
    const jobs = requests(30, (index) => ({ tokens: index === 3 ? 10 : 1, user: index }));
    const { arrivals } = await simulate(jobs, { limit: ['10/s,cost=tokens', '5/s,per=user'], marginMs: 0 });
    expect(arrivals[3]).toMatchObject({ seq: 4, at: 1000 });
  });

  test('a job without its field, or that can never fit, fails alone and says why', async () => {
    const jobs = requests(4, (index) => [{ n: 1 }, { tokens: 11 }, { tokens: 'many' }, { tokens: 10 }][index]);
    const { results } = await simulate(jobs, { limit: '10/s,cost=tokens' });
    expect(results.map(({ error }) => error)).toEqual([
      expect.stringContaining('no "tokens"'),
      expect.stringContaining('never fit'),
      expect.stringContaining('"many"'),
      undefined,
    ]);
  });

  test.each([
    [{ onLimit: 'fail' }, ['ok', 'ok', 'limited']],
    [{ onLimit: 'skip' }, ['ok', 'ok', 'skipped']],
    [{ maxWait: 59_000 }, ['ok', 'ok', 'limited']],
    [{ maxWait: 65_000 }, ['ok', 'ok', 'ok']],
  ])('%j', async (policy, expected) => {
    expect((await simulate(3, { limit: '2/min', policy })).outcomes).toEqual(expected);
  });

  test('a job that is aborted while it waits spends no permit', async () => {
    const { submit, finish } = simulation({ limit: '1/s', marginMs: 0 });
    const controller = new AbortController();
    for (const job of requests(3, (index) => (index === 1 ? { signal: controller.signal } : {}))) submit(job);
    controller.abort();
    expect(await finish()).toMatchObject({ times: [0, 1000], dropped: [2] });
  });

  test('expired keys leave memory', async () => {
    const clock = new SimClock();
    const store = new MemoryStore(clock);
    await simulate(
      requests(2000, (user) => ({ user })),
      { limit: '1/s,per=user', clock, store },
    );
    expect(store.ledger.size).toBe(2000);
    await clock.until(clock.sleep(3000));
    expect(store.ledger.size).toBe(0);
  });
});

test('property: with jitter inside the margin, a strict server refuses nothing in any timeline', async () => {
  const timeline = fc.record({
    kind: fc.constantFrom('pace', 'sliding', 'fixed', 'bucket'),
    limit: fc.integer({ min: 1, max: 12 }),
    windowMs: fc.constantFrom(200, 1000, 30_000),
    size: fc.integer({ min: 1, max: 12 }),
    jobs: fc.integer({ min: 1, max: 20 }),
    jitterShare: fc.constantFrom(0.001, 0.02, 0.049),
    steps: fc.array(
      fc.record({
        pause: fc.constantFrom(0, 0, 0, 0.1, 0.5, 0.97, 2),
        takes: fc.constantFrom(0, 0.01, 0.3, 3),
        fails: fc.boolean(),
        connects: fc.constantFrom(0, 0, 0.003, 0.07, 0.6, 1.3),
      }),
      { minLength: 1, maxLength: 60, size: 'max' },
    ),
    seed: fc.nat(),
  });
  await fc.assert(
    fc.asyncProperty(timeline, async ({ kind, limit, windowMs, size, jobs, jitterShare, steps, seed }) => {
      const rate = `${limit}/${windowMs}ms`;
      const limits = {
        pace: { rate, burst: Math.min(size, limit) },
        sliding: { limit: rate },
        fixed: { limit: `${rate},fixed` },
        bucket: { limit: `${rate},bucket=${size}` },
      }[kind];
      const judge = strict({ policy: kind === 'pace' ? 'sliding' : kind, limit, windowMs, size });
      const server = (arrival) => {
        const { takes, fails } = steps[arrival.seq - 1];
        const { status } = judge(arrival);
        return { status: status === 200 && fails && arrival.attempt === 1 ? 500 : status, takesMs: takes * windowMs };
      };
      const jitterMs = jitterShare * (kind === 'bucket' ? windowMs / limit : windowMs);
      const { clock, submit, finish } = simulation({
        ...limits,
        jobs,
        jitterMs,
        seed,
        server,
        connectMs: (seq) => steps[seq - 1].connects * windowMs,
        policy: { retryDelay: 10 },
      });
      for (const [index, job] of requests(steps.length).entries()) {
        if (steps[index].pause) await clock.until(clock.sleep(steps[index].pause * windowMs));
        submit(job);
      }
      const { refused, outcomes } = await finish();
      expect(refused).toBe(0);
      expect(outcomes).toEqual(steps.map(() => 'ok'));
    }),
  );
});
