import type { IncomingHttpHeaders } from 'node:http';
import type { Wait } from '../job/wait.js';
import { burstOf, type Counter } from '../limiter/counter.js';
import { rateTextOf } from '../limiter/limit.js';
import { EPSILON } from '../limiter/tally.js';
import type { Permit } from '../scheduler/permit.js';

type Headers = Record<string, string | string[]>;

const HOP_BY_HOP = [
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
];

/** Drops the hop-by-hop headers, which are about one connection and must not be forwarded. */
export function endToEnd(headers: IncomingHttpHeaders | Record<string, string | string[] | undefined>): Headers {
  const named = String(headers.connection ?? '')
    .toLowerCase()
    .split(',')
    .map((name) => name.trim());
  // Content-Length stays even if the Connection header names it, or the body could pass for a second request.
  const isKept = (name: string): boolean =>
    !HOP_BY_HOP.includes(name) && (!named.includes(name) || name === 'content-length');
  return Object.fromEntries(
    Object.entries(headers).filter(
      (entry): entry is [string, string | string[]] => entry[1] !== undefined && isKept(entry[0]),
    ),
  );
}

interface LimitState {
  counter: Counter;
  remaining: number;
  resetMs: number;
}

/**
 * The RateLimit headers of the IETF draft. Seconds are rounded up, so that a client who obeys them is never early. They
 * can't express less than a second, so the tightest limit is given as `X-RateLimit-` headers too.
 */
function fieldsOf(limits: readonly LimitState[]): Headers {
  const named = limits.map(({ counter, remaining, resetMs }) => {
    const { kind, count, periodMs, label, limit } = counter;
    const name = `${label || rateTextOf(limit)}${kind === 'gap' ? ' pace' : ''}`.replace(/[^ !#-[\]-~]/g, '_');
    const seconds = Math.ceil(Math.max(periodMs, periodMs / count) / 1000);
    return {
      name,
      seconds,
      quota: Math.floor((count * seconds * 1000) / periodMs),
      remaining: Math.max(0, Math.floor(remaining + EPSILON)),
      resetMs,
    };
  });
  const [tightest] = [...named].sort((a, b) => a.remaining - b.remaining || b.resetMs - a.resetMs);
  if (!tightest) return {};
  return {
    'ratelimit-policy': named.map(({ name, quota, seconds }) => `"${name}";q=${quota};w=${seconds}`).join(', '),
    ratelimit: named
      .map(({ name, remaining, resetMs }) => `"${name}";r=${remaining};t=${Math.ceil(resetMs / 1000)}`)
      .join(', '),
    'x-ratelimit-limit': String(tightest.quota),
    'x-ratelimit-remaining': String(tightest.remaining),
    'x-ratelimit-reset-after': (Math.ceil(tightest.resetMs) / 1000).toFixed(3),
  };
}

/** The headers that tell a client who was let through how much of each limit is left. */
export function allowedHeaders({ charges, readings }: Permit): Headers {
  return fieldsOf(
    charges.flatMap(({ counter, cost }, index): LimitState[] => {
      const { used = 0, resetMs = 0 } = readings[index] ?? {};
      const capacity = burstOf(counter);
      return cost > 0 ? [{ counter, remaining: (capacity - used) / cost, resetMs }] : [];
    }),
  );
}

/** The headers of the proxy's own 429. */
export function refusedHeaders({ counter }: Wait, waitMs: number): Headers {
  const resetMs = Math.max(1, waitMs);
  return {
    'retry-after': String(Math.ceil(resetMs / 1000)),
    ...fieldsOf(counter ? [{ counter, remaining: 0, resetMs }] : []),
  };
}
