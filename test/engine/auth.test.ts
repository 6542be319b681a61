import { expect, test } from 'vitest';
import { httpTask } from '../../src/job/http-task.js';
import { NO_FIELDS } from '../../src/job/job.js';
import { SimClock } from '../support/sim-clock.js';
import { requests, simulation } from '../support/simulation.js';

const COMMAND_MS = 500;

/** A server whose tokens last for `lifeMs` or `uses`, and that denies the jobs that are `bad` whatever they have. */
function signedIn({
  lifeMs = Infinity,
  uses = Infinity,
  bad = () => false,
  denial = { status: 401 },
  forbidden = denial,
  ...options
} = {}) {
  const clock = new SimClock();
  const [tokens, sent, starts] = [[], new Map(), []];
  const run = async () => {
    await clock.sleep(COMMAND_MS);
    return { authorization: String(tokens.push({ at: clock.now(), used: 0 }) - 1) };
  };
  const sim = simulation({
    clock,
    jitterMs: 20,
    auth: { command: { command: 'login', name: 'login' }, run },
    onExecute: ({ job, ruleHeaders }) => sent.set(job.seq, ruleHeaders?.authorization),
    server({ seq, at }) {
      const token = tokens[sent.get(seq)];
      const isGood = token && !bad(seq) && at - token.at < lifeMs && ++token.used <= uses;
      return isGood ? { takesMs: 100 } : { ...(bad(seq) ? forbidden : denial), takesMs: 10 };
    },
    ...options,
  });
  sim.engine.on('job', ({ type }) => type === 'start' && starts.push(clock.now()));
  const all = async (count) => {
    for (const job of requests(count)) sim.submit(job);
    const { outcomes, ...rest } = await sim.finish();
    return { failed: outcomes.flatMap((outcome, index) => (outcome === 'ok' ? [] : index + 1)), ...rest };
  };
  return { ...sim, tokens, sent, starts, all };
}

test.each([
  [16, 100],
  [16, 5],
  [1, 1],
  [64, 20],
])('with %i in flight and %i uses to a token, the command runs once for each token', async (jobs, uses) => {
  const { all, tokens, starts } = signedIn({ jobs, uses, policy: { retries: 0 } });
  expect([(await all(400)).failed, tokens.length]).toEqual([[], 400 / uses]);
  expect(starts.filter((start) => tokens.some(({ at }) => start > at - COMMAND_MS && start < at))).toEqual([]);
});

test.each([
  ['every 20th', 16, (seq) => seq % 20 === 7, 3],
  ['every 20th', 1, (seq) => seq % 20 === 7, 2],
  ['every other', 16, (seq) => seq % 2 === 1, 6],
  ['the first', 16, (seq) => seq <= 5, 3],
  ['the last', 16, (seq) => seq > 995, 3],
  ['a stretch of', 16, (seq) => seq > 300 && seq <= 400, 7],
])('%s jobs always get 401, %i in flight: they fail alone, for few runs', async (_, jobs, bad, mostRuns) => {
  const { all, tokens } = signedIn({ jobs, bad });
  const { failed, spanMs } = await all(1000);
  expect(failed).toEqual(Array.from({ length: 1000 }, (_, index) => index + 1).filter(bad));
  // A token that is 30 s old is renewed at any 401.
  expect(tokens.length).toBeLessThanOrEqual(mostRuns + Math.floor(spanMs / 30_000));
});

test('among bad jobs, a token that expires still fails no good one', async () => {
  const bad = (seq) => seq % 17 === 0;
  for (let seed = 1; seed <= 20; seed++) {
    const { failed } = await signedIn({ seed, bad, jobs: seed, lifeMs: 300 * seed }).all(340);
    expect(failed).toEqual(Array.from({ length: 20 }, (_, index) => 17 * (index + 1)));
  }
});

test('a token that expires while its jobs wait for a limit is renewed', async () => {
  expect((await signedIn({ lifeMs: 600_000, limit: '50/h' }).all(200)).failed).toEqual([]);
});

test('a job that is always denied ends, however old each token is by its turn', async () => {
  const { failed, arrivals } = await signedIn({ bad: () => true, rate: '1/h' }).all(1);
  expect([failed, arrivals.length]).toEqual([[1], 3]);
});

test('a job of another origin than that of its credentials gets no token', async () => {
  const { engine, sent, finish } = signedIn();
  for (const [seq, url] of ['http://api.test/2', 'http://api.test:81/2', 'https://api.test/2'].entries()) {
    const job = { seq, input: url, task: httpTask('GET', url), fields: NO_FIELDS };
    void engine.send(job, { credentialOrigin: 'http://api.test' });
  }
  await finish();
  expect([0, 1, 2].map((seq) => sent.get(seq))).toEqual(['0', undefined, undefined]);
});

const FORBIDDEN = { status: 403 };

test.each([
  [16, FORBIDDEN],
  [1, FORBIDDEN],
  [16, { status: 403, body: '{"message":"The security token included in the request is expired"}' }],
  [4, { status: 400, body: '<Code>ExpiredToken</Code>' }],
])('with %i in flight, a token whose expiry gets %j is renewed once each time', async (jobs, denial) => {
  const { all, tokens } = signedIn({ jobs, denial, uses: 50, policy: { retries: 0 } });
  expect([(await all(201)).failed, tokens.length]).toEqual([[], 5]);
});

test.each([
  ['one', 20, (seq) => seq === 12, 1],
  ['every 20th', 1000, (seq) => seq % 20 === 7, 1],
  ['a stretch', 1000, (seq) => seq > 300 && seq <= 400, 7],
  ['all', 300, () => true, 2],
])('jobs that always get 403 fail alone, and all are sent: %s', async (_, count, bad, mostRuns) => {
  const { all, tokens, sent } = signedIn({ bad, denial: FORBIDDEN });
  expect((await all(count)).failed).toEqual(Array.from({ length: count }, (_, index) => index + 1).filter(bad));
  expect([sent.size, tokens.length <= mostRuns]).toEqual([count, true]);
});

test.each([401, 403])('a token that expires with %i during a stretch of 403s is renewed', async (status) => {
  const options = { bad: (seq) => seq <= 50, forbidden: FORBIDDEN, denial: { status }, lifeMs: 40_000, rate: '1/s' };
  expect((await signedIn(options).all(100)).failed).toEqual(Array.from({ length: 50 }, (_, index) => index + 1));
});

test('a 403 for the rate renews no token', async () => {
  const { all, tokens } = signedIn({
    server: ({ attempt }) => (attempt === 1 ? { status: 403, headers: { 'retry-after': '1' } } : {}),
  });
  expect([(await all(20)).failed, tokens.length]).toEqual([[], 1]);
});
