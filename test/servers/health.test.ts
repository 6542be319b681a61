import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { httpTask } from '../../src/job/http-task.js';
import { waitingOf } from '../../src/meter/waiting.js';
import { limitsOf, requests, simulate, simulation, strict } from '../support/simulation.js';
import { seededRandom } from '../support/strict-policy.js';

const MIN = 60_000;
const REFUSED = { fault: 'network', wasSent: false };
const link = { latencyMs: 20, jitterMs: 5 };
const countOf = (outcomes) => outcomes.reduce((all, each) => Object.assign(all, { [each]: (all[each] ?? 0) + 1 }), {});
const between = (arrivals, from, to) => arrivals.filter(({ at }) => at >= from && at < to);
const downBetween = (from, to, answer) => (arrival) => (arrival.at >= from && arrival.at < to ? answer : {});
const badFrom = (first, last, answer) => (arrival) => (arrival.seq >= first && arrival.seq <= last ? answer : {});

describe('an outage', () => {
  const answers = [
    { status: 500 },
    { status: 502 },
    { status: 503 },
    { status: 503, headers: { 'retry-after': '5' } },
    { fault: 'network' },
    { fault: 'timeout', takesMs: 30_000 },
    REFUSED,
  ];
  test.each(answers.flatMap((answer) => [12_000, 8 * MIN].map((ms) => [answer, ms])))(
    '%j for %d ms loses no job, sends few, and teaches no pace',
    async (answer, ms) => {
      const { outcomes, arrivals, spanMs } = await simulate(3000, {
        ...link,
        server: downBetween(300, 300 + ms, answer),
      });
      expect(countOf(outcomes)).toEqual({ ok: 3000 });
      expect(between(arrivals, 300, 300 + ms).length).toBeLessThanOrEqual(answer.headers ? 16 + ms / 5000 + 1 : 60);
      expect(spanMs).toBeLessThan(ms + Math.min(30_000, ms / 2) + (answer.takesMs ?? 0) + 10_000);
    },
  );

  test.each([
    [{ rate: '15/900s' }, 5 * MIN],
    [{ rate: '15/900s', policy: { retries: 1 } }, 5 * MIN],
    [{ rate: '1/s', jobs: 1 }, 30_000],
    [{ limit: '5/s', policy: { retries: 1, retryDelay: 10 } }, 30_000],
  ])('under %j it loses none either', async (options, ms) => {
    const { outcomes } = await simulate(30, { ...link, ...options, server: downBetween(900, ms, { status: 502 }) });
    expect(countOf(outcomes)).toEqual({ ok: 30 });
  });

  test('the very last job waits for a connection, also under --retries 0', async () => {
    const options = { rate: '1/s', policy: { retries: 0 }, server: downBetween(500, 5 * MIN, REFUSED) };
    expect((await simulate(2, options)).outcomes).toEqual(['ok', 'ok']);
  });

  test('a POST that may have taken effect is not sent again, and the others wait', async () => {
    const jobs = requests(500, () => ({ method: 'POST' }));
    const { outcomes, arrivals } = await simulate(jobs, { ...link, server: downBetween(300, 20_000, { status: 502 }) });
    expect(arrivals).toHaveLength(500);
    expect(countOf(outcomes).failed).toBeLessThan(45);
  });

  test('probes go singly, at most 30 s apart, and the meter says so; work starts again gently', async () => {
    const run = simulation({ latencyMs: 400, server: downBetween(1000, 5 * MIN, { status: 502 }) });
    for (const job of requests(3000)) run.submit(job);
    await run.clock.until(run.clock.sleep(41_000));
    expect(waitingOf(run.engine.snapshot(), run.clock.now()).text).toMatch(
      /^api.test is down for 4\ds: next try in \d+s$/,
    );
    const { times } = await run.finish();
    const gaps = times.filter((at) => at > 3000 && at < 5 * MIN).map((at, index, all) => at - (all[index - 1] ?? 0));
    expect([Math.min(...gaps) > 400, Math.max(...gaps) <= 30_401]).toEqual([true, true]);
    const back = times.find((at) => at >= 5 * MIN) + 400;
    expect(times.filter((at) => at >= back && at < back + 400)).toHaveLength(2);
  });

  test('after --max-outage its jobs fail unsent, and other origins go on', async () => {
    const jobs = [...requests(1000), ...requests(300, (n) => ({ url: `http://other.test/${n}` }))];
    const server = ({ host, at }) => (host === 'api.test' && at > 100 ? { status: 502 } : {});
    const { results, arrivals } = await simulate(jobs, { ...link, server });
    expect(results[900]).toMatchObject({ outcome: 'failed', attempts: 0 });
    expect(results[900].error).toMatch(/^not sent: api.test has been down for 10m.*HTTP 502/);
    expect(arrivals.findLast(({ host }) => host === 'other.test').at).toBeLessThan(3000);
    expect((await simulate(1000, { ...link, server, maxOutageMs: MIN })).spanMs).toBeLessThan(MIN + 1000);
  });

  test('--max-wait shortens the usual wait', async () => {
    const options = { ...link, policy: { maxWait: MIN }, server: downBetween(100, 20 * MIN, { status: 502 }) };
    expect(Math.round((await simulate(1000, options)).spanMs / MIN)).toBe(1);
  });

  test('a job that comes long after the giving up gets its chance', async () => {
    const run = simulation({ server: downBetween(0, MIN, REFUSED) });
    for (const job of requests(100)) run.submit(job);
    await run.clock.until(run.clock.sleep(2 * MIN));
    for (const job of requests(100)) run.submit(job);
    expect(countOf((await run.finish()).outcomes)).toEqual({ failed: 100, ok: 100 });
  });

  test.each([{ maxOutageMs: 0 }, { callersWait: true }])('under %j each job is judged alone', async (options) => {
    const { results } = await simulate(100, { ...options, server: ({ seq }) => ({ status: seq > 1 ? 502 : 200 }) });
    expect(countOf(results.map(({ attempts }) => attempts))).toEqual({ 1: 1, 4: 99 });
  });

  test('a caller who gave --max-outage is held from the first request', async () => {
    const options = { callersWait: true, maxOutageMs: 5 * MIN, server: downBetween(0, MIN, { status: 502 }) };
    expect((await simulate(1, options)).outcomes).toEqual(['ok']);
  });

  test.each(['3/day', '3/day,fixed', '1/day,bucket=3'])('what never left spends none of %s', async (limit) => {
    const options = { limit, jobs: 1, server: downBetween(10, 12_000, REFUSED), ...link, policy: { maxWait: MIN } };
    expect((await simulate(4, options)).outcomes).toEqual(['ok', 'ok', 'ok', 'limited']);
  });

  test('but it keeps the pace', async () => {
    expect((await simulate(1, { rate: '1/min', server: () => REFUSED })).times).toEqual([0, MIN, 2 * MIN, 3 * MIN]);
  });
});

describe('bad jobs', () => {
  test.each(
    [{ status: 500 }, { status: 502 }, { status: 401 }, { fault: 'network' }, { status: 429 }].flatMap((answer) =>
      [1, 450, 990].map((first) => [answer, first]),
    ),
  )('100 that get %j, from number %d, fail alone and soon', async (answer, first) => {
    const { results, spanMs } = await simulate(1100, { ...link, server: badFrom(first, first + 99, answer) });
    const failed = results.flatMap(({ outcome }, index) => (outcome === 'ok' ? [] : [index + 1]));
    expect(failed).toEqual(Array.from({ length: 100 }, (_, index) => first + index));
    expect(spanMs).toBeLessThan(30_000);
  });

  test('a stretch at the very end holds the run for under a minute', async () => {
    const { outcomes, spanMs } = await simulate(1100, { ...link, server: badFrom(1001, 1100, { status: 500 }) });
    expect([countOf(outcomes), spanMs < MIN]).toEqual([{ ok: 1000, failed: 100 }, true]);
  });

  test.each([3, 4, 5, 6, 8])('the last %d on a quick link are not sent in a storm', async (count) => {
    const { arrivals } = await simulate(20, { latencyMs: 1, server: badFrom(21 - count, 20, { status: 500 }) });
    expect(arrivals.length).toBeLessThan(20 + 4 * count + 25);
  });

  test.each([
    [401, 101],
    [500, 1],
  ])('100 that get %d, from number %d of a slow pipe, fail alone', async (status, first) => {
    let isReading = true;
    const run = simulation({ ...link, server: badFrom(first, first + 99, { status }), expectsMore: () => isReading });
    for (const job of requests(500)) {
      run.submit(job);
      await run.clock.until(run.clock.sleep(100));
    }
    isReading = false;
    expect(countOf((await run.finish()).outcomes)).toEqual({ ok: 400, failed: 100 });
  });

  test.each([{ status: 502 }, { status: 504, takesMs: 5000 }])(
    'scattered ones that get %j use just their retries',
    async (answer) => {
      const { results } = await simulate(40, { ...link, server: ({ seq }) => (seq % 7 === 3 ? answer : {}) });
      expect(countOf(results.map(({ attempts }) => attempts))).toEqual({ 1: 34, 4: 6 });
    },
  );

  test('a server that fails three requests in ten is hardly slowed', async () => {
    const timeWith = async (maxOutageMs) => {
      const random = seededRandom(1);
      const server = () => ({ status: random() < 0.3 ? 500 : 200 });
      return (await simulate(5000, { latencyMs: 100, jitterMs: 50, server, maxOutageMs })).spanMs;
    };
    expect((await timeWith(undefined)) / (await timeWith(0))).toBeLessThan(1.15);
  });

  test.each([
    ['too large', { status: 429, body: 'Request too large for gpt-4o' }, 'too large for the quota'],
    ['bare', { status: 429 }, 'refused while other jobs are served'],
  ])('the first four of twenty are always refused: %s', async (_, answer, why) => {
    const { results, engine } = await simulate(20, { ...link, server: badFrom(1, 4, answer) });
    expect(results.slice(0, 4).map(({ error }) => error.includes(why))).toEqual([true, true, true, true]);
    expect([countOf(results.map(({ outcome }) => outcome)), engine.snapshot().discoveredLimits(1)]).toEqual([
      { failed: 4, ok: 16 },
      [],
    ]);
  });

  test.each([1000, 10_000, 50_000])('a limit of one in %d ms is not taken for bad jobs', async (windowMs) => {
    const { outcomes } = await simulate(60, { ...link, server: strict({ limit: 1, windowMs }) });
    expect(countOf(outcomes)).toEqual({ ok: 60 });
  });

  test('a 403 with Retry-After: 0 is no refusal', async () => {
    const server = ({ seq }) => ({ status: seq % 5 === 0 ? 403 : 200, headers: { 'retry-after': '0' } });
    const { outcomes, arrivals } = await simulate(100, { server });
    expect([countOf(outcomes), arrivals.length]).toEqual([{ ok: 80, failed: 20 }, 100]);
  });
});

test.each([{ status: 502 }, REFUSED])('a host that only ever gives %j is given up on soon', async (answer) => {
  const { outcomes, arrivals, spanMs } = await simulate(10_000, { ...link, server: () => answer });
  expect([countOf(outcomes), arrivals.length < 120, spanMs < 12_000]).toEqual([{ failed: 10_000 }, true, true]);
});

test('a credential that gets only 401 is given up on, and another goes on', async () => {
  const jobs = requests(2000, (n) => ({ headers: { authorization: `Bearer ${n % 2 ? 'good' : 'dying'}` } }));
  const server = ({ seq }) => ({ status: seq > 40 && seq % 2 === 1 ? 401 : 200 });
  const { results, arrivals } = await simulate(jobs, { ...link, server });
  expect(countOf(results.map(({ outcome }) => outcome))).toEqual({ ok: 1020, failed: 980 });
  expect(arrivals.filter(({ status }) => status === 401).length).toBeLessThanOrEqual(60);
  expect(results[1000].error).toContain('not sent: api.test answers only HTTP 401 to this credential');
});

describe('slots', () => {
  const hosts = (count, each) => requests(count * each, (n) => ({ url: `http://h${n % count}.test/${n}` }));
  const hanging = ({ host }) => (host === 'h0.test' ? { fault: 'timeout', takesMs: 120_000 } : {});

  test.each([
    [10, 5],
    [10, 100],
    [3, 350],
  ])('one of %d hosts hangs, and the others, %d ms away, lose under a tenth', async (count, latencyMs) => {
    const { arrivals } = await simulate(hosts(count, 50), { rate: '10/s,per=origin', latencyMs, server: hanging });
    expect(arrivals.findLast(({ host }) => host !== 'h0.test').at).toBeLessThan(1.1 * 49 * 105);
  });

  test('a host whose neighbour only waits for its limit gets nearly every slot', async () => {
    const jobs = [...requests(3, () => ({ url: 'http://slow.test/' })), ...requests(300)];
    const rules = [{ number: 1, match: { host: ['slow.test'] }, limits: limitsOf({ rate: '1/h' }), exempt: false }];
    const { arrivals } = await simulate(jobs, { rules, latencyMs: 1000 });
    expect(arrivals.findLast(({ host }) => host === 'api.test').at).toBeLessThanOrEqual(21_000);
  });

  test("--jobs-per-host is a fixed bound, and a rule's own replaces it", async () => {
    const rules = [{ number: 1, match: { host: ['h0.test'] }, limits: [], exempt: false, jobsPerHost: 1 }];
    const { arrivals } = await simulate(hosts(2, 12), { rules, jobsPerHost: 3, adapt: false, latencyMs: 100 });
    expect(countOf(between(arrivals, 100, 200).map(({ host }) => host))).toEqual({ 'h0.test': 1, 'h1.test': 3 });
  });
});

test.each([4, 40])('%d links that expire while their hop waits for a permit all arrive', async (count) => {
  const server = ({ url, at }) => {
    const signedAt = /signed\/([\d.]+)/.exec(url)?.[1];
    if (signedAt) return { status: at - signedAt > 2000 ? 403 : 200 };
    return { status: 302, redirect: httpTask('GET', `http://files.test/signed/${at}`) };
  };
  const { outcomes, arrivals } = await simulate(count, { ...link, limit: '4/4s', server });
  expect([countOf(outcomes), arrivals.length <= 2 * count + 8]).toEqual([{ ok: count }, true]);
});

test('property: whatever a server does, every job ends, and none is sent again once it has succeeded', async () => {
  const answer = fc.constantFrom(
    ...[200, 200, 401, 404, 429, 500, 502, 503].map((status) => ({ status })),
    { status: 429, headers: { 'retry-after': '3' } },
    { fault: 'timeout', takesMs: 20_000 },
    REFUSED,
  );
  const options = fc.record({
    jobs: fc.constantFrom(1, 4, 16),
    rate: fc.constantFrom([], '2/s', '1/min'),
    jobsPerHost: fc.constantFrom(undefined, 2),
    policy: fc.record({ retries: fc.constantFrom(undefined, 0, 1), maxWait: fc.constantFrom(undefined, 5000) }),
  });
  const phases = fc.array(fc.tuple(fc.integer({ min: 1, max: 25 }), fc.array(answer, { minLength: 1, maxLength: 3 })), {
    minLength: 1,
  });
  await fc.assert(
    fc.asyncProperty(fc.integer({ min: 1, max: 60 }), options, phases, async (count, chosen, script) => {
      const [served, again] = [new Set(), []];
      const turns = script.flatMap(([length, answers]) => Array(length).fill(answers));
      let turn = 0;
      const server = ({ seq }) => {
        const answers = turns[Math.min(turn++, turns.length - 1)];
        const given = answers[seq % answers.length];
        if (turn > 5000) return { status: 404 };
        if (served.has(seq)) again.push(seq);
        if (given.status === 200) served.add(seq);
        return given;
      };
      const jobs = requests(count, (n) => ({
        url: `http://h${+(n % 5 === 0)}.test/`,
        headers: { authorization: `${n % 2}` },
      }));
      const { outcomes, errors } = await simulate(jobs, { ...link, ...chosen, server });
      expect(turn).toBeLessThan(5000);
      expect([again, errors, outcomes.filter(Boolean).length]).toEqual([[], [], count]);
      expect(outcomes.filter((outcome) => outcome === 'ok')).toHaveLength(served.size);
    }),
  );
});

test.each([401, 500])('reruns try other jobs, and so find a few good ones among many that get %i', async (status) => {
  const server = ({ seq }) => (seq > 300 && seq <= 310 ? {} : { status });
  const runs = [];
  for (let seed = 1; seed <= 8; seed++) runs.push(await simulate(610, { ...link, seed, server }));
  const [found, missed] = [10, undefined].map((ok) => runs.filter(({ outcomes }) => countOf(outcomes).ok === ok));
  expect([found.length > 0, found.length + missed.length]).toEqual([true, 8]);
  for (const { results } of missed) expect(results[305].error).toMatch(/^not sent: .*--max-outage 0$/);
  expect(countOf((await simulate(610, { server, maxOutageMs: 0 })).outcomes).ok).toBe(10);
});
