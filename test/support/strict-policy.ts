export interface PolicyOptions {
  /** `gap` refuses a request that comes less than `windowMs / limit` after the last, as nginx does with no burst. */
  policy?: 'sliding' | 'fixed' | 'bucket' | 'gap' | 'none';
  limit?: number;
  windowMs?: number;
  /** A bucket's size. */
  size?: number;
  /** A bucket that takes a request gives the time until it is full as its reset, and not until the next token. */
  untilFull?: boolean;
}

export interface Ruling {
  allowed: boolean;
  remaining: number;
  resetMs: number;
}

/** A server's own count of requests. It shares no code with the limiter that it judges. */
export function strictPolicy({
  policy = 'sliding',
  limit = 20,
  windowMs = 1000,
  size = limit,
  untilFull = false,
}: PolicyOptions): (now: number, cost?: number) => Ruling {
  const log: number[] = [];
  let [opened, used] = [Number.NEGATIVE_INFINITY, 0];
  const capacity = policy === 'gap' ? 1 : size;
  let [tokens, filledAt] = [capacity, 0];

  return (now: number, cost = 1): Ruling => {
    if (policy === 'none') return { allowed: true, remaining: limit, resetMs: 0 };
    if (policy === 'sliding') {
      while ((log[0] ?? now) <= now - windowMs) log.shift();
      const allowed = log.length + cost <= limit;
      if (allowed) log.push(...Array<number>(cost).fill(now));
      return { allowed, remaining: limit - log.length, resetMs: (log[0] ?? now) + windowMs - now };
    }
    if (policy === 'fixed') {
      if (now >= opened + windowMs) [opened, used] = [now, 0];
      const allowed = used + cost <= limit;
      if (allowed) used += cost;
      return { allowed, remaining: limit - used, resetMs: opened + windowMs - now };
    }
    [tokens, filledAt] = [Math.min(capacity, tokens + ((now - filledAt) * limit) / windowMs), now];
    const allowed = tokens >= cost - 1e-9;
    if (allowed) tokens -= cost;
    return {
      allowed,
      remaining: Math.max(0, Math.floor(tokens)),
      resetMs: ((untilFull && allowed ? capacity - tokens : 1 - (Math.max(0, tokens) % 1)) * windowMs) / limit,
    };
  };
}

/** From the first arrival to the last, if nothing were ever idle. */
export function shortestMs(
  { policy = 'sliding', limit = 20, windowMs = 1000, size = limit }: PolicyOptions,
  jobs: number,
): number {
  if (policy === 'sliding' || policy === 'fixed') return (Math.ceil(jobs / limit) - 1) * windowMs;
  return (Math.max(0, jobs - (policy === 'gap' ? 1 : size)) * windowMs) / limit;
}

export type Dialect = 'none' | 'retry-after' | 'ietf' | 'github' | 'gitlab' | 'discord' | 'openai';

/** What a server of this family answers. `serverNow` is its wall clock. */
export function answerIn(
  dialect: Dialect,
  { allowed, remaining, resetMs }: Ruling,
  { limit = 20, windowMs = 1000 }: PolicyOptions,
  serverNow: number,
): { status: number; headers: Record<string, string> } {
  const seconds = String(Math.ceil(resetMs / 1000));
  const epoch = String(Math.ceil((serverNow + resetMs) / 1000));
  const headers: Record<string, string> = {};
  const addTrio = (prefix: string, reset: string, suffix = ''): void => {
    headers[`${prefix}limit${suffix}`] = String(limit);
    headers[`${prefix}remaining${suffix}`] = String(remaining);
    headers[`${prefix}reset${suffix}`] = reset;
  };
  if (dialect === 'ietf') {
    headers.ratelimit = `"default";r=${remaining};t=${seconds}`;
    headers['ratelimit-policy'] = `"default";q=${limit};w=${Math.ceil(windowMs / 1000)}`;
  }
  if (dialect === 'github') addTrio('x-ratelimit-', epoch);
  if (dialect === 'gitlab') addTrio('ratelimit-', epoch);
  if (dialect === 'discord') {
    addTrio('x-ratelimit-', ((serverNow + resetMs) / 1000).toFixed(3));
    headers['x-ratelimit-reset-after'] = (resetMs / 1000).toFixed(3);
  }
  if (dialect === 'openai') addTrio('x-ratelimit-', `${Math.ceil(resetMs)}ms`, '-requests');
  if (!allowed && dialect !== 'none' && dialect !== 'github') headers['retry-after'] = seconds;
  headers.date = new Date(serverNow).toUTCString();
  return { status: allowed ? 200 : dialect === 'github' ? 403 : 429, headers };
}

/** A small seeded generator, so that a run can be repeated. */
export function seededRandom(seed: number): () => number {
  let state = seed;
  return (): number => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
}
