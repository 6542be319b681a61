// `throttle fetch` with no flags against simulated servers. The bench reports every case, and tests run some.
import { simulate, strict } from './simulation.js';
import { shortestMs } from './strict-policy.js';

export const GRID_LIMITS = [
  [3, 1],
  [10, 1],
  [30, 1],
  [100, 10],
  [60, 60],
  [300, 60],
  [15, 900],
];
export const GRID_LINKS = [
  { jitterMs: 10, latencyMs: 40 },
  { jitterMs: 80, latencyMs: 400 },
];
export const ANNOUNCED = { dialects: ['ietf', 'github', 'discord'], policies: ['sliding', 'fixed', 'bucket'] };
export const BLIND = { dialects: ['none', 'retry-after'], policies: ['sliding', 'fixed', 'bucket', 'gap'] };

/** A client that is never refused must leave the jitter free in each window, or in each gap. */
function shortestWithJitterMs({ policy, limit, windowMs }, jitterMs, jobs) {
  const paddedMs = policy === 'bucket' ? windowMs : windowMs + jitterMs * (policy === 'gap' ? limit : 1);
  return shortestMs({ policy, limit, windowMs: paddedMs }, jobs);
}

export async function runCase({ dialect, policy, limit, seconds, link, seed = 1, untilFull = true }) {
  const server = { policy, limit, windowMs: 1000 * seconds, dialect, untilFull };
  const jobs = Math.max(600, 10 * limit);
  const { refused, spanMs, outcomes } = await simulate(jobs, { ...link, seed, server: strict(server) });
  return {
    isDone: outcomes.every((outcome) => outcome === 'ok'),
    refused: refused / jobs,
    ratio: spanMs / shortestWithJitterMs(server, link.jitterMs, jobs),
  };
}

export function casesOf({ dialects, policies }, limits = GRID_LIMITS, links = GRID_LINKS) {
  return dialects.flatMap((dialect) =>
    policies.flatMap((policy) =>
      limits.flatMap(([limit, seconds]) => links.map((link) => ({ dialect, policy, limit, seconds, link }))),
    ),
  );
}
