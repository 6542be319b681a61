// The pace on noisy and slow servers, in simulation. The bench reports every case, and tests run some.
import { flagsOf } from '../../src/servers/discovered-limit.js';
import { atOnce, overloaded, queueing, replyTimes, taking, windows, withStrays } from './rough-servers.js';
import { SimClock } from './sim-clock.js';
import { sharedStore, simulate, strict } from './simulation.js';
import { shortestMs } from './strict-policy.js';

/** The time is taken when all but this share of the jobs are done, so that the last retries' backoff does not count. */
const TAIL = 0.01;
const NEAR = { jitterMs: 2, latencyMs: 50 };
const USUAL_JOBS = 16;
const MOST_JOBS = 1024;
const OPEN = () => ({});

const sum = (values) => values.reduce((total, value) => total + value, 0);
const limitText = ({ limit, windowMs }) => `${limit}/${windowMs / 1000}s`;

function strayText({ share, clump = 1, clumpMs, status, takesMs }) {
  const shape = clumpMs ? `for ${clumpMs} ms at a time` : clump > 1 ? `${clump} in a row` : 'alone';
  return `${100 * share}% ${status}, ${shape}${takesMs === undefined ? '' : ', at once'}`;
}

function mostInFlightOf(arrivals) {
  const changes = arrivals.flatMap(({ at, takesMs }) => [
    [at, 1],
    [at + takesMs, -1],
  ]);
  let [now, most] = [0, 0];
  for (const [, change] of changes.sort((a, b) => a[0] - b[0] || a[1] - b[1])) {
    now += change;
    most = Math.max(most, now);
  }
  return most;
}

/**
 * `shortestMs` is given how many requests were served, how many had to be repeated, and how long the server worked on
 * them. It gives the time by which the last of them could have been sent.
 */
export async function runPaceCase({ jobs = 3000, server, shortestMs: shortestOf, options, isNamed }, seed = 1) {
  const clock = new SimClock();
  const store = isNamed ? sharedStore(clock) : undefined;
  const run = await simulate(jobs, {
    ...{ clock, seed, mostJobs: MOST_JOBS, server: server(seed) },
    ...(store && { store }),
    ...options,
  });
  await clock.until(run.engine.close());
  const last = run.arrivals.filter(({ status }) => status === 200)[Math.floor((1 - TAIL) * jobs)];
  const counted = run.arrivals.filter(({ at, status, isStray }) => at <= last?.at && (status === 200 || isStray));
  const repeated = counted.filter(({ isStray }) => isStray).length;
  const workMs = sum(counted.map(({ workMs, takesMs }) => workMs ?? takesMs));
  const replyMs = workMs / counted.length;
  const shortest = shortestOf({ served: counted.length - repeated, repeated, workMs, replyMs });
  const notes = store ? await store.notes.read('http://api.test') : [];
  return {
    isDone: run.outcomes.every((outcome) => outcome === 'ok'),
    ratio: (last?.at + replyMs) / (shortest + replyMs),
    refused: run.arrivals.filter(({ status, isStray }) => status !== 200 && !isStray).length / jobs,
    mostInFlight: mostInFlightOf(run.arrivals),
    advice: run.engine.snapshot().discoveredLimits(1).map(flagsOf)[0],
    isStored: notes.some(({ text }) => JSON.parse(text).rule),
  };
}

const STRAYS = [
  { share: 0.002, status: 429 },
  { share: 0.005, status: 503 },
  { share: 0.01, status: 429 },
  { share: 0.02, status: 503 },
  { share: 0.05, status: 429, takesMs: 1 },
  { share: 0.05, status: 503 },
  { share: 0.005, status: 429, clump: 5 },
  { share: 0.02, status: 503, clump: 3, takesMs: 1 },
  { share: 0.02, status: 429, clump: 8 },
  { share: 0.05, status: 503, clump: 5 },
  { share: 0.05, status: 429, clump: 4 },
  { share: 0.02, status: 503, clumpMs: 50 },
];

function strayCases(name, rest, inner = () => OPEN) {
  return STRAYS.map((stray) => ({
    name: `${name}; ${strayText(stray)}`,
    server: (seed) => withStrays(inner(seed), { ...stray, seed }),
    ...rest,
  }));
}

function withNoLimit(link) {
  const shortestOf = ({ served, repeated }) =>
    ((served + repeated) * (link.latencyMs + link.jitterMs / 2)) / USUAL_JOBS;
  return strayCases(`${link.latencyMs} ms replies`, { options: link, isNamed: true, shortestMs: shortestOf });
}

/** Every request takes a permit of a given limit, also one that is then repeated. */
function underLimit(how, limit, windowMs, policy = 'sliding', link = NEAR) {
  const quota = { policy, limit, windowMs };
  const isGiven = how === 'rate' || how === 'limit';
  const kept = how === 'rate' ? { ...quota, policy: 'gap' } : quota;
  return {
    name: `${isGiven ? `--${how}` : `${how === 'none' ? 'no' : how} headers, ${policy}`} ${limitText(quota)}`,
    options: { ...link, ...(isGiven && { [how]: limitText(quota) }) },
    inner: () => strict({ ...quota, dialect: isGiven ? 'none' : how, untilFull: true }),
    shortestMs: ({ served, repeated }) => shortestMs(kept, served + (isGiven || policy === 'gap' ? repeated : 0)),
  };
}

const noisy = ({ name, inner, ...rest }) => strayCases(name, rest, inner);

function slow({ name, inner, shortestMs: limitMs, options }, meanMs, spread) {
  return {
    name: `${name}; replies of ${meanMs / 1000} s${spread ? ', uneven' : ''}`,
    jobs: 5000,
    options,
    server: (seed) => taking(replyTimes(meanMs, spread, seed), inner()),
    shortestMs: (done) => Math.max(limitMs(done), done.workMs / MOST_JOBS),
  };
}

function small(kind, most, meanMs, spread, rate) {
  const slots = rate ? most : Math.min(most, USUAL_JOBS);
  const what = kind === queueing ? `${most} workers and a queue` : `${most} at once`;
  return {
    name: `${what}, ${meanMs} ms${spread ? ', uneven' : ''}; ${rate ? `--rate ${rate}` : 'no flags'}`,
    jobs: 4000,
    options: { jitterMs: 1, rate: rate ?? [] },
    server: (seed) => kind(most, replyTimes(meanMs, spread, seed)),
    shortestMs: ({ workMs }) => workMs / slots,
  };
}

function twoWindows(short, long) {
  const [[count, shortMs], [limit, windowMs]] = [short, long];
  return {
    name: `${limitText({ limit: count, windowMs: shortMs })} and ${limitText({ limit, windowMs })}`,
    jobs: 10 * limit,
    options: NEAR,
    server: () => windows(short, long),
    shortestMs: ({ served }) =>
      shortestMs({ limit, windowMs }, served) +
      shortestMs({ limit: count, windowMs: shortMs }, served % limit || limit),
  };
}

const EVEN_AND_NOT = [0, 0.5];

/** Each group has the most that any of its cases may come to. */
export const PACE_GROUPS = [
  {
    name: 'strays, no limit',
    most: { ratio: 1.15, refused: 0 },
    learnsNothing: true,
    cases: [NEAR, { jitterMs: 20, latencyMs: 400 }].flatMap(withNoLimit),
  },
  {
    name: 'strays, a limit that is given or announced',
    most: { ratio: 1.1, refused: 0 },
    cases: [
      underLimit('rate', 20, 1000),
      underLimit('limit', 50, 1000),
      underLimit('limit', 200, 60_000),
      underLimit('ietf', 100, 10_000, 'fixed'),
      underLimit('github', 200, 60_000),
    ].flatMap(noisy),
  },
  {
    name: 'strays, a limit that is not told',
    most: { ratio: 1.25, refused: 0.04 },
    cases: [
      underLimit('none', 20, 1000),
      underLimit('none', 50, 1000, 'fixed'),
      underLimit('none', 30, 1000, 'bucket'),
      underLimit('none', 20, 1000, 'gap'),
      underLimit('none', 100, 60_000),
    ].flatMap(noisy),
  },
  {
    name: 'slow replies, a limit that is given or announced',
    most: { ratio: 1.15, refused: 0 },
    cases: [
      [underLimit('rate', 100, 1000), [500, 2000]],
      [underLimit('rate', 500, 60_000), [3000, 8000, 30_000]],
      [underLimit('limit', 500, 60_000), [8000, 30_000]],
      [underLimit('openai', 500, 60_000, 'bucket'), [8000, 30_000]],
      [underLimit('ietf', 500, 60_000, 'fixed'), [8000, 30_000]],
      [underLimit('discord', 50, 1000), [600]],
    ].flatMap(([limit, times]) => times.flatMap((ms) => EVEN_AND_NOT.map((spread) => slow(limit, ms, spread)))),
  },
  {
    name: 'a server that queues',
    most: { ratio: 1.15, refused: 0, mostInFlight: 64 },
    cases: [50, 500, 5000].flatMap((ms) => [0, 0.5, 1].map((spread) => small(queueing, 8, ms, spread, '1000/s'))),
  },
  {
    name: 'a server that takes only so many at once',
    most: { ratio: 1.2, refused: 0.05 },
    cases: [
      ...[3, 5, 10, 30].flatMap((most) => EVEN_AND_NOT.map((spread) => small(atOnce, most, 200, spread))),
      ...[3, 10, 30, 100].flatMap((most) => EVEN_AND_NOT.map((spread) => small(atOnce, most, 1000, spread, '200/s'))),
    ],
  },
  {
    name: 'two windows that are not told',
    most: { ratio: 1.3, refused: 0.05 },
    cases: [
      twoWindows([10, 1000], [200, 60_000]),
      twoWindows([5, 1000], [100, 60_000]),
      twoWindows([20, 1000], [100, 10_000]),
      twoWindows([30, 10_000], [300, 300_000]),
    ],
  },
  {
    name: 'an overloaded server',
    most: { ratio: 1.25, refused: 0.05 },
    cases: [20, 100, 200].map((perSecond) => ({
      name: `503s beyond ${perSecond}/s`,
      options: NEAR,
      server: (seed) => overloaded(perSecond, seed),
      shortestMs: ({ served }) => (1000 * served) / perSecond,
    })),
  },
];

export function meets(result, { most, learnsNothing }) {
  const hasLearnt = result.advice !== undefined || result.isStored;
  return result.isDone && !(learnsNothing && hasLearnt) && Object.keys(most).every((key) => result[key] <= most[key]);
}
