// `throttle fetch` with no limit given.
import express from 'express';
import { type Options, rateLimit } from 'express-rate-limit';
import { startNginx } from '../test/support/services.js';
import { type Dialect, type PolicyOptions, shortestMs } from '../test/support/strict-policy.js';
import { type Arrival, listen, startStrictServer } from '../test/support/strict-server.js';
import { nginxScore, urlsAt } from './accuracy.js';
import { race, report, run, throttle } from './harness.js';

const HEADER_MODES: Record<string, Partial<Options>> = {
  legacy: { legacyHeaders: true, standardHeaders: false },
  'draft 6': { legacyHeaders: false, standardHeaders: 'draft-6' },
  'draft 7': { legacyHeaders: false, standardHeaders: 'draft-7' },
  'draft 8': { legacyHeaders: false, standardHeaders: 'draft-8' },
};
/** How soon after a reset work must resume, given how precisely the dialect names it. */
const DIALECTS: Array<[Dialect, number]> = [
  ['ietf', 1500],
  ['github', 2500],
  ['gitlab', 2500],
  ['discord', 500],
  ['openai', 500],
];
const BARE: PolicyOptions[] = [
  { policy: 'sliding', limit: 20 },
  { policy: 'fixed', limit: 50 },
  { policy: 'bucket', limit: 20, size: 40 },
  { policy: 'sliding', limit: 100 },
  { policy: 'fixed', limit: 35, windowMs: 2000 },
];

async function expressMode(mode: string): Promise<void> {
  let refused = 0;
  const limiter = rateLimit({
    windowMs: 2000,
    limit: 20,
    ...HEADER_MODES[mode],
    handler: (_, response) => response.status(429).end(String(++refused)),
  });
  const server = await listen(
    express().use(limiter, (_: unknown, response: express.Response) => void response.end('ok')),
  );
  const { code } = await run(...throttle('fetch', urlsAt(server.url, 100)));
  report(`express-rate-limit, ${mode} headers`, `${refused} refused`, '0', code === 0 && refused === 0);
  await server.close();
}

function slowestResumeMs(arrivals: readonly Arrival[]): number {
  return Math.max(
    ...arrivals.map(({ resetAt }, index) => (resetAt === undefined ? 0 : (arrivals[index + 1]?.at ?? 0) - resetAt)),
  );
}

async function dialect(name: Dialect, mostMs: number): Promise<void> {
  const runs = [0, 300_000, -300_000].map(async (skewMs) => {
    const server = await startStrictServer({
      policy: skewMs < 0 ? 'sliding' : 'fixed',
      limit: 20,
      windowMs: 2000,
      jitterMs: 10,
      latencyMs: 20,
      dialect: name,
      skewMs,
    });
    const { code } = await run(...throttle('fetch', urlsAt(server.url, 100)));
    await server.close();
    return { code, refused: server.score().refused, resumeMs: slowestResumeMs(server.arrivals) };
  });
  const results = await Promise.all(runs);
  const refused = results.reduce((sum, each) => sum + each.refused, 0);
  const resumeMs = Math.max(...results.map((each) => each.resumeMs));
  const isMet = results.every(({ code }) => code === 0) && refused === 0 && resumeMs <= mostMs;
  report(
    `${name} headers, clock right and ±5 min off`,
    `${refused} refused, resumes within ${(resumeMs / 1000).toFixed(2)} s`,
    `0, ≤ ${mostMs / 1000} s`,
    isMet,
  );
}

async function bare(options: PolicyOptions): Promise<void> {
  const { policy, limit = 0, windowMs = 1000, size } = options;
  const jobs = Math.round((30_000 * limit) / windowMs);
  const server = await startStrictServer({ ...options, jitterMs: 10, latencyMs: 20 });
  const { code } = await run(...throttle('fetch', urlsAt(server.url, jobs)));
  const { refused, spanMs } = server.score();
  const ratio = spanMs / shortestMs(options, jobs);
  const name = `bare 429s, ${policy} ${limit}/${windowMs / 1000}s${size ? ` of ${size}` : ''}`;
  report(
    name,
    `${((100 * refused) / jobs).toFixed(1)}% refused, ${ratio.toFixed(2)} ×`,
    '≤ 5%, ≤ 1.3',
    code === 0 && refused <= 0.05 * jobs && ratio <= 1.3,
  );
  await server.close();
}

export async function adapting(): Promise<void> {
  await Promise.all(Object.keys(HEADER_MODES).map(expressMode));
  for (const [name, mostMs] of DIALECTS) await dialect(name, mostMs);
  await Promise.all(BARE.map(bare));

  const nginx = await startNginx('20r/s');
  const { code } = await run(...throttle('fetch', urlsAt(`${nginx.url}/limited`, 300)));
  const { accepted, refused, spanMs } = nginxScore(nginx);
  report(
    'nginx `limit_req` at 20r/s, answering 503',
    `${accepted} of 300 done, ${refused} refused, ${(spanMs / shortestMs({ policy: 'gap' }, 300)).toFixed(2)} ×`,
    'all done',
    code === 0 && accepted === 300,
  );
  const urls = urlsAt(nginx.url, 30_000);
  const [adaptingMs = 0, plainMs = 0] = await race(11, [throttle('fetch', urls), throttle('fetch --no-adapt', urls)]);
  report(
    'a server that never limits: time beside `--no-adapt`',
    `${(adaptingMs / plainMs).toFixed(2)} ×`,
    '≤ 1.1',
    adaptingMs / plainMs <= 1.1,
  );
  await nginx.stop();
}
