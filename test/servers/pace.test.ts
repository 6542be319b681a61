import { describe, expect, test } from 'vitest';
import { adviceOf, frameOf, runningText } from '../../src/meter/frame.js';
import { Progress } from '../../src/meter/progress.js';
import { meets, PACE_GROUPS, runPaceCase } from '../support/pace-cases.js';
import { replyTimes, taking, withStrays } from '../support/rough-servers.js';
import { SimClock } from '../support/sim-clock.js';
import { limitsOf, requests, simulate, simulation, strict } from '../support/simulation.js';
import { seededRandom } from '../support/strict-policy.js';
import { weighing } from '../support/vendors.js';

const link = { latencyMs: 50, jitterMs: 2 };
const mostJobs = 1024;
const mostAtOnce = (arrivals) =>
  Math.max(...arrivals.map(({ at }) => arrivals.filter((each) => each.at <= at && at < each.at + each.takesMs).length));

// The bench runs every case with several seeds, and reports those that miss.
const TESTED = [
  /^50 ms replies; .*(alone$|2% 503, 3 in a row|5% 429, 4 in a row)/,
  /(2% 503, alone|5% 429, 4 in a row)$/,
  /2% 503, alone$/,
  /(100\/1s; replies of 0.5 s|replies of 8 s|replies of 30 s, uneven|discord.*uneven)$/,
  /500 ms/,
  /^(3|10|100) at once.*(ms; no flags|uneven; --rate)/,
  /./,
  /./,
];

describe.each(PACE_GROUPS.map((group, index) => [group.name, group, TESTED[index]]))('%s', (_, group, pattern) => {
  test.each(group.cases.filter(({ name }) => pattern.test(name)).map((each) => [each.name, each]))(
    '%s',
    async (_, each) => {
      const result = await runPaceCase(each);
      expect(meets(result, group), JSON.stringify(result)).toBe(true);
    },
  );
});

test.each([429, 503])('after a lone %d, its job backs off and no other waits', async (status) => {
  const server = ({ seq, attempt }) => (seq === 30 && attempt === 1 ? { status } : {});
  const { arrivals } = await simulate(100, { latencyMs: 10, rate: '20/s', server });
  const gaps = arrivals.slice(1).map(({ at }, index) => at - arrivals[index].at);
  const [first, again] = arrivals.filter(({ seq }) => seq === 30);
  expect([Math.max(...gaps) < 70, again.at - first.at >= 500]).toEqual([true, true]);
});

test('a server that refuses three requests in ten, whatever the pace, is not slowed to a crawl', async () => {
  const server = withStrays(() => ({}), { share: 0.3, status: 429 });
  const { arrivals, engine } = await simulate(3000, { ...link, server });
  const shortestMs = (3000 * 51) / 16;
  expect([arrivals[3000].at < 4 * shortestMs, engine.snapshot().discoveredLimits(1)]).toEqual([true, []]);
});

test('a limit that falls in mid-run is followed', async () => {
  const [high, low] = [strict({ limit: 50 }), strict({ limit: 10 })];
  const { refused, spanMs } = await simulate(2000, {
    ...link,
    server: (each) => (each.at < 20_000 ? high : low)(each),
  });
  expect([refused < 100, spanMs < 1.25 * 120_000]).toEqual([true, true]);
});

test.each([1, 5, 15])('a stray that meets an early probe sets no false ceiling: seed %d', async (seed) => {
  const nginx = strict({ policy: 'gap', limit: 50 });
  const server = withStrays((each) => ({ status: nginx(each).status === 200 ? 200 : 503 }), { share: 0.02, seed });
  const { arrivals } = await simulate(2000, { seed, latencyMs: 0.5, jitterMs: 3, server });
  // A gap of 20 ms needs 3 ms more for the jitter.
  expect(arrivals.filter(({ status }) => status === 200)[1980].at).toBeLessThan(1.25 * 2000 * 23);
});

test.each([17, 18, 19])(
  'early clumps of strays cost a few seconds at most, and give no advice: seed %d',
  async (seed) => {
    const server = withStrays(
      taking(() => 200),
      { share: 0.046, clump: 4, seed },
    );
    const { arrivals, engine } = await simulate(1500, { latencyMs: 2, jitterMs: 2, server });
    expect([arrivals[1500].at < (1500 * 201) / 16 + 8000, engine.snapshot().discoveredLimits(1)]).toEqual([true, []]);
  },
);

test('a limit that appears in mid-run is found, though faster requests were served before', async () => {
  const limited = strict({ limit: 30 });
  const { refused, engine } = await simulate(2000, {
    ...link,
    server: (each) => (each.at < 2000 ? {} : limited(each)),
  });
  expect([refused < 80, Math.round(engine.snapshot().discoveredLimits(1)[0].perSecond)]).toEqual([true, 30]);
});

test('a window that fades, as HAProxy keeps it, is found as an even pace', async () => {
  const haproxy = weighing({ limit: 20, windowMs: 10_000 });
  const { refused, spanMs } = await simulate(100, { latencyMs: 1, jitterMs: 1, server: ({ at }) => haproxy(at) });
  expect([refused < 25, spanMs < 1.2 * 49_500]).toEqual([true, true]);
});

test('a given window whose second burst is refused, as by HAProxy, is advised as an even pace', async () => {
  const haproxy = weighing({ limit: 20, windowMs: 4000 });
  const { engine } = await simulate(45, { limit: '20/4s', latencyMs: 1, jitterMs: 1, server: ({ at }) => haproxy(at) });
  expect(engine.snapshot().discoveredLimits(1).map(adviceOf)).toEqual([
    expect.stringContaining('took an even pace: --rate 20/4s'),
  ]);
});

const caseNamed = (text) => PACE_GROUPS.flatMap(({ cases }) => cases).find(({ name }) => name.includes(text));

test.each([
  ['requests that were served after a clump disprove the window that it suggested', '400 ms replies; 5% 429, 4', 11],
  ['a refused first request is not taken for a sign of other processes', '50 ms replies; 2% 503, for 50', 28],
  ['two clumps in a row, after many were served, are not taken for a low pace', '50 ms replies; 2% 503, for 50', 29],
])('%s', async (_, name, seed) => {
  const { ratio, advice, isStored } = await runPaceCase(caseNamed(name), seed);
  expect([ratio < 1.4, advice, isStored], String(ratio)).toEqual([true, undefined, false]);
});

test.each([3, 5])(
  'a slow reply from before a reset does not make a window look like a bucket: seed %d',
  async (seed) => {
    const { refused, advice } = await runPaceCase(
      caseNamed('discord headers, sliding 50/1s; replies of 0.6 s, un'),
      seed,
    );
    expect([refused, advice]).toEqual([0, '--limit 50/s']);
  },
);

test('the wait for the first connection is not taken for part of a gap that was refused', async () => {
  const server = strict({ policy: 'gap', limit: 20 });
  const connectMs = (seq) => (seq === 1 ? 60 : 0);
  const { spanMs } = await simulate(100, { latencyMs: 10, jitterMs: 1, connectMs, server });
  expect(spanMs).toBeLessThan(1.25 * 4950);
});

test('timers that fire late do not make gaps that a server with no burst refuses', async () => {
  const [clock, random] = [new SimClock(), seededRandom(1)];
  const at = clock.at.bind(clock);
  clock.at = (time, ...rest) => at(time + 1.9 * random() ** 2, ...rest);
  const server = strict({ policy: 'gap', limit: 50 });
  const { refused, spanMs } = await simulate(2000, { clock, server });
  expect([refused < 20, spanMs < 1.15 * 40_000], `${refused}, ${spanMs}`).toEqual([true, true]);
});

test('a short list is not spent on a probe that the server would answer with a wait', async () => {
  const server = strict({ limit: 20, dialect: 'retry-after' });
  const { refused, spanMs } = await simulate(100, { latencyMs: 3, jitterMs: 3, server });
  expect([refused, spanMs < 5100]).toEqual([3, true]);
});

test('a given limit whose bursts are refused is kept evenly, and not lowered', async () => {
  const haproxy = weighing({ limit: 20, windowMs: 10_000 });
  const { times } = await simulate(100, { limit: '20/10s', latencyMs: 1, server: ({ at }) => haproxy(at) });
  const gaps = times.slice(24).map((time, index) => time - times[23 + index]);
  expect(Math.max(...gaps)).toBeLessThan(530);
});

describe('how many at once', () => {
  const slow = () => taking(replyTimes(2000));

  test.each([
    ['under --jobs', { rate: '100/s', jobs: 24 }, 24],
    ['with no limit', { mostJobs }, 16],
    ['under a limit that needs no more', { mostJobs, limit: '5000/h' }, 16],
    ['under --no-adapt', { mostJobs, rate: '100/s', adapt: false }, 16],
    ['up to what the machine allows', { mostJobs: 40, rate: '100/s' }, 40],
  ])('%s', async (_, options, most) => {
    expect(mostAtOnce((await simulate(400, { ...options, server: slow() })).arrivals)).toBe(most);
  });

  test("one server's extra slots are not another's", async () => {
    const jobs = requests(1500, (n) => (n % 5 === 0 ? { url: `http://free.test/${n}` } : {}));
    const limits = limitsOf({ rate: '100/s' });
    const rules = [{ number: 1, match: { host: ['api.test'] }, limits, exempt: false }];
    const { arrivals } = await simulate(jobs, { mostJobs, rules, server: slow() });
    const at = (name) => mostAtOnce(arrivals.filter(({ host }) => host === name));
    expect([at('api.test') > 100, at('free.test') <= 16]).toEqual([true, true]);
  });

  test('work that becomes slower is not taken for a queue', async () => {
    const server = ({ seq }) => ({ takesMs: seq < 1000 ? 500 : 3000 });
    expect((await simulate(6000, { mostJobs, rate: '50/s', server })).spanMs).toBeLessThan(1.2 * 120_000);
  });

  test('the meter and the details say how many', async () => {
    const details = [];
    const run = simulation({ mostJobs, rate: '100/s', server: slow() });
    run.engine.on('detail', (text) => details.push(text));
    for (const job of requests(2000)) run.submit(job);
    await run.clock.until(run.clock.sleep(12_000));
    expect(runningText(frameOf(run.engine.snapshot(), new Progress(run.clock)))).toMatch(/^\d{3} of \d{3} running$/);
    expect(details).toContain('api.test: up to 64 at once');
    await run.finish();
  });
});
