// `throttle fetch` against real limiters, told the published limit and not told.
import {
  FASTIFY_PACKAGES,
  NEST_PACKAGES,
  startDjango,
  startFastify,
  startFlask,
  startHaproxy,
  startLimitReq,
  startNest,
} from '../test/support/limiters.js';
import type { LoggedServer, Score } from '../test/support/logged-server.js';
import { installFromNpm } from '../test/support/npm-packages.js';
import { shortestMs } from '../test/support/strict-policy.js';
import { urlsAt } from './accuracy.js';
import { report, run, throttle } from './harness.js';

const JOBS = 100;

/** Every trial must do all its jobs. Some have further targets. */
interface Trial {
  flags?: string;
  mostRefused?: number;
  mostSeconds?: number;
  mostRatio?: number;
}

interface Limiter {
  name: string;
  start(): Promise<LoggedServer>;
  shortestMs: number;
  trials: Trial[];
}

type Row = Parameters<typeof report>;

const NOT_TOLD: Trial = {};
const TWENTY_IN_2S = { limit: 20, windowSeconds: 2 };
const TWENTY_IN_2S_MS = shortestMs({ limit: 20, windowMs: 2000 }, JOBS);

const HAPROXY: Limiter = {
  name: 'HAProxy, 20 in 10 s',
  start: () => startHaproxy({ limit: 20, windowSeconds: 10 }),
  // It weighs the last window in, so a burst at the start gains nothing on an even pace.
  shortestMs: shortestMs({ policy: 'gap', limit: 20, windowMs: 10_000 }, JOBS),
  trials: [{ flags: '--limit 20/10s', mostRefused: 3, mostSeconds: 62 }, NOT_TOLD],
};
const QUICK: Limiter[] = [
  {
    name: 'nginx `limit_req`, 20r/s',
    start: () => startLimitReq('20r/s'),
    shortestMs: shortestMs({ policy: 'gap', limit: 20 }, JOBS),
    trials: [{ flags: '--limit 20/s' }, { flags: '--rate 20/s' }, NOT_TOLD],
  },
  {
    name: 'flask-limiter, 20 in 2 s',
    start: () => startFlask(TWENTY_IN_2S),
    shortestMs: TWENTY_IN_2S_MS,
    trials: [{ flags: '--limit 20/2s', mostRatio: 1.1 }, NOT_TOLD],
  },
  {
    name: 'Django REST framework, 20 in 1 s',
    start: () => startDjango('20/second'),
    shortestMs: shortestMs({ limit: 20 }, JOBS),
    trials: [{ flags: '--limit 20/s' }, NOT_TOLD],
  },
  {
    name: 'Fastify, 20 in 2 s',
    start: () => startFastify(TWENTY_IN_2S),
    shortestMs: TWENTY_IN_2S_MS,
    trials: [{ flags: '--limit 20/2s' }, NOT_TOLD],
  },
  {
    name: 'NestJS, 20 in 2 s and 300 in 60 s',
    start: () => startNest({ short: TWENTY_IN_2S, long: { limit: 300, windowSeconds: 60 } }),
    shortestMs: TWENTY_IN_2S_MS,
    trials: [{ flags: '--limit 20/2s --limit 300/min' }, { mostRefused: 0, mostRatio: 1.1 }],
  },
];

/** The flags that the summary, the last line, suggests. */
function adviceIn(stderr: string): string {
  const summary = stderr.trimEnd().split('\n').at(-1) ?? '';
  const flags = summary.match(/--(limit|rate) [^\s;]+/g);
  return flags ? `advises \`${flags.join(' ')}\`` : 'no advice';
}

function targetsOf(trial: Trial, { refused, spanMs }: Score, ratio: number): Array<{ text: string; isMet: boolean }> {
  const bounds: Array<[number | undefined, number, string]> = [
    [trial.mostRefused, refused, 'refused'],
    [trial.mostSeconds, spanMs / 1000, 's'],
    [trial.mostRatio, ratio, '×'],
  ];
  return bounds.flatMap(([most, value, unit]) =>
    most === undefined ? [] : [{ text: `${most === 0 ? '' : '≤ '}${most} ${unit}`, isMet: value <= most }],
  );
}

async function measure(limiter: Limiter, trial: Trial, server: LoggedServer): Promise<Row> {
  const words = trial.flags ? `fetch ${trial.flags}` : 'fetch';
  const { code, stderr } = await run(...throttle(words, urlsAt(server.url, JOBS)));
  const score = server.score();
  const { accepted, refused, spanMs } = score;
  const ratio = spanMs / limiter.shortestMs;
  const targets = [{ text: 'all done', isMet: code === 0 && accepted === JOBS }, ...targetsOf(trial, score, ratio)];
  const time = `${(spanMs / 1000).toFixed(1)} s, ${ratio.toFixed(2)} ×`;
  return [
    `${limiter.name}, ${trial.flags ? `told \`${trial.flags}\`` : 'not told'}`,
    `${accepted} of ${JOBS} done, ${refused} refused, ${time}, ${adviceIn(stderr)}`,
    targets.map(({ text }) => text).join(', '),
    targets.every(({ isMet }) => isMet),
  ];
}

/** Each trial has a server of its own. All are up before any trial begins, since a start takes a whole core. */
async function rowsOf(limiter: Limiter): Promise<Row[]> {
  const ready = await Promise.all(limiter.trials.map(async (trial) => ({ trial, server: await limiter.start() })));
  const rows = await Promise.all(ready.map(({ trial, server }) => measure(limiter, trial, server)));
  await Promise.all(ready.map(({ server }) => server.stop()));
  return rows;
}

async function inTurn(list: readonly Limiter[]): Promise<Row[]> {
  const rows: Row[] = [];
  for (const limiter of list) rows.push(...(await rowsOf(limiter)));
  return rows;
}

export async function limiters(): Promise<void> {
  // First, so that no install runs beside a measurement.
  await Promise.all([FASTIFY_PACKAGES, NEST_PACKAGES].map(installFromNpm));
  // HAProxy's trials take as long as all the others, and mostly wait.
  const rows = await Promise.all([rowsOf(HAPROXY), inTurn(QUICK)]);
  for (const row of rows.flat()) report(...row);
}
