import { describe, expect, test } from 'vitest';
import { httpTask } from '../../src/job/http-task.js';
import { parseRetryOn } from '../../src/retry/retry-on.js';
import { requests, simulate, simulation } from '../support/simulation.js';

const failing = () => ({ status: 500 });
const refusingOnce =
  (headers) =>
  ({ seq, attempt }) =>
    seq === 1 && attempt === 1 ? { status: 429, headers } : {};

describe('retries', () => {
  test.each([
    ['exponential', [0, 1000, 3000, 7000, 12_000]],
    ['linear', [0, 1000, 3000, 6000, 10_000]],
    ['fixed', [0, 1000, 2000, 3000, 4000]],
  ])('%s backoff, up to the longest delay', async (backoff, expected) => {
    const { times } = await simulate(1, {
      server: failing,
      policy: { backoff, retries: 4, jitter: false, retryMaxDelay: 5000 },
    });
    expect(times).toEqual(expected);
  });

  test('jitter spreads the retries of jobs that failed together', async () => {
    const again = (await simulate(16, { server: failing, adapt: false, policy: { retries: 1 } })).times.slice(16);
    expect(new Set(again).size).toBe(16);
    expect([Math.min(...again) >= 500, Math.max(...again) <= 1000]).toEqual([true, true]);
  });

  test('every attempt takes a permit', async () => {
    expect((await simulate(1, { rate: '1/min', server: failing })).times).toEqual([0, 60_000, 120_000, 180_000]);
  });

  test('a retry that is skipped leaves the job failed', async () => {
    expect((await simulate(1, { limit: '1/h', server: failing, policy: { onLimit: 'skip' } })).results).toMatchObject([
      { outcome: 'failed', error: expect.stringContaining('HTTP 500') },
    ]);
  });

  test('a job that waits to retry holds no slot', async () => {
    const { arrivals } = await simulate(2, {
      jobs: 1,
      server: ({ seq, attempt }) => (seq === 1 && attempt === 1 ? { status: 500 } : {}),
    });
    expect(arrivals.map(({ seq }) => seq)).toEqual([1, 2, 1]);
  });

  test('Retry-After is a floor under the backoff', async () => {
    expect(
      (await simulate(1, { server: () => ({ status: 500, headers: { 'retry-after': '30' } }), policy: { retries: 1 } }))
        .times,
    ).toEqual([0, 30_000]);
  });

  test.each([
    ['404', {}, { status: 404 }, 1],
    ['404 under --retry-on', { retryOn: parseRetryOn('4xx') }, { status: 404 }, 4],
    ['500 outside --retry-on', { retryOn: parseRetryOn('timeout') }, { status: 500 }, 1],
    ['a lost connection', {}, { fault: 'network' }, 4],
  ])('%s', async (_, policy, answer, attempts) => {
    expect((await simulate(1, { policy, server: () => answer })).results[0].attempts).toBe(attempts);
  });

  test.each([
    ['a 500', {}, { status: 500 }, 1],
    ['a connection lost after it left', {}, { fault: 'network' }, 1],
    ['a connection never made', {}, { fault: 'network', wasSent: false }, 2],
    ['a refusal', {}, { status: 429 }, 2],
    ['a 500 with an Idempotency-Key', {}, { status: 500, idempotent: true }, 2],
    ['a 500 under --retry-on', { retryOn: parseRetryOn('500') }, { status: 500 }, 2],
  ])('a POST after %s', async (_, policy, first, attempts) => {
    const [result] = (
      await simulate([{ url: 'http://api.test/', method: 'POST' }], {
        policy,
        server: ({ attempt }) => (attempt === 1 ? first : {}),
      })
    ).results;
    expect(result.attempts).toBe(attempts);
    if (attempts === 1) expect(result.error).toContain('a POST may have taken effect');
  });
});

describe('refusals', () => {
  test('pause the whole origin, also under --no-adapt', async () => {
    expect((await simulate(2, { jobs: 1, adapt: false, server: refusingOnce({ 'retry-after': '30' }) })).times).toEqual(
      [0, 30_000, 30_000],
    );
  });

  test('cost none of the retries, but --retries 0 never sends twice', async () => {
    const server = ({ attempt }) => ({ status: attempt <= 5 ? 429 : 200 });
    expect((await simulate(1, { server, policy: { retries: 1 } })).results[0]).toMatchObject({
      outcome: 'ok',
      attempts: 6,
    });
    expect((await simulate(1, { server, policy: { retries: 0 } })).results[0]).toMatchObject({
      outcome: 'failed',
      attempts: 1,
    });
  });

  test('a wait of 30 days ends the jobs as limited, unless --max-wait allows it', async () => {
    const server = refusingOnce({ 'retry-after': String(30 * 86_400) });
    expect(await simulate(2, { server })).toMatchObject({ outcomes: ['limited', 'limited'], times: [0] });
    expect((await simulate(1, { server, policy: { maxWait: 31 * 86_400_000 } })).times).toEqual([0, 2_592_000_000]);
  });

  test('a Retry-After of 0 is obeyed, and repeating it is no licence to hammer', async () => {
    const { times } = await simulate(1, { server: () => ({ status: 429, headers: { 'retry-after': '0' } }) });
    expect(times.slice(0, 3)).toEqual([0, 0, 1000]);
  });

  test("one job that is always refused doesn't take the others with it", async () => {
    const { outcomes } = await simulate(20, { server: ({ seq }) => ({ status: seq === 3 ? 429 : 200 }) });
    expect(outcomes.filter((outcome) => outcome === 'ok')).toHaveLength(19);
  });
});

test("a job's own fallback takes a permit of its own", async () => {
  const job = { url: 'http://api.test/', fallback: httpTask('GET', 'http://mirror.test/') };
  const { outcomes, times } = await simulate([job], {
    rate: '1/s',
    server: ({ host }) => ({ status: host === 'api.test' ? 404 : 200 }),
  });
  expect([outcomes, times]).toEqual([['fallback'], [0, 1000]]);
});

test('after a stop, every job has ended or is known not to have started', async () => {
  const { clock, engine, submit, finish } = simulation({
    rate: '1/s',
    server: ({ seq }) => ({ status: seq === 1 ? 500 : 200, takesMs: 900 }),
    policy: { retryDelay: 9000 },
  });
  for (const job of requests(4)) submit(job);
  clock.at(1500, () => engine.stop('interrupted'));
  expect(await finish()).toMatchObject({ outcomes: ['failed', 'ok'], dropped: [3, 4] });
});

test('when the store fails, nothing more starts', async () => {
  const store = { shared: true, transact: () => Promise.reject(new Error('gone')), close: async () => undefined };
  expect(await simulate(3, { rate: '1/s', store })).toMatchObject({
    arrivals: [],
    dropped: [1, 2, 3],
    errors: [new Error('gone')],
  });
});

test('a server that has never answered is soon given up on, even if the jobs to probe it with come late', async () => {
  const run = simulation({ server: () => ({ fault: 'network' }), expectsMore: () => true });
  const submit = (count) => {
    for (const job of requests(count)) run.submit(job);
  };
  submit(7);
  await run.clock.until(run.clock.sleep(20_000));
  submit(100);
  const { results, spanMs } = await run.finish();
  expect(results.map(({ error }) => error).join()).toContain('has failed every request');
  expect(spanMs).toBeLessThan(45_000);
});
