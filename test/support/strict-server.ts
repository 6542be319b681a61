import { createServer, type RequestListener, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { answerIn, type Dialect, type PolicyOptions, seededRandom, strictPolicy } from './strict-policy.js';

export interface TestServer {
  url: string;
  server: Server;
  close(): Promise<void>;
}

export interface StrictOptions extends PolicyOptions {
  /** A request is counted up to this much later than it came, as if the network had held it. */
  jitterMs?: number;
  latencyMs?: number;
  dialect?: Dialect;
  skewMs?: number;
  seed?: number;
  /** No request is answered until this many have come, which makes several clients start together. */
  gathers?: number;
}

export interface Arrival {
  at: number;
  path: string;
  allowed: boolean;
  /** Where this request used the quota up: when there is more. */
  resetAt?: number;
}

export interface StrictServer extends TestServer {
  arrivals: Arrival[];
  /** `spanMs` is from the first arrival to the last. */
  score(): { accepted: number; refused: number; spanMs: number };
}

export async function listen(handler: RequestListener): Promise<TestServer> {
  const server = createServer(handler);
  await new Promise<void>((resolve) => server.listen({ host: '127.0.0.1', port: 0, backlog: 4096 }, resolve));
  const close = (): Promise<void> =>
    new Promise((resolve) => {
      server.close(() => resolve());
      server.closeAllConnections();
    });
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, server, close };
}

function after(ms: number, work: () => void): void {
  if (ms > 0) setTimeout(work, ms);
  else work();
}

/** An API that counts requests when they arrive, and refuses the first that is over its limit. */
export async function startStrictServer(options: StrictOptions = {}): Promise<StrictServer> {
  const { jitterMs = 0, latencyMs = 0, dialect = 'none', skewMs = 0, seed = 1, gathers = 1 } = options;
  const [rule, random] = [strictPolicy(options), seededRandom(seed)];
  const arrivals: Arrival[] = [];
  const held: Array<() => void> = [];
  let received = 0;
  const server = await listen((request, response) => {
    request.resume();
    const answer = (): void => {
      const at = performance.now();
      const ruling = rule(at);
      const { status, headers } = answerIn(dialect, ruling, options, Date.now() + skewMs);
      arrivals.push({
        at,
        path: request.url ?? '',
        allowed: ruling.allowed,
        resetAt: ruling.remaining === 0 ? at + ruling.resetMs : undefined,
      });
      after(latencyMs, () =>
        response.writeHead(status, headers).end(ruling.allowed ? `${request.url}\n` : 'slow down\n'),
      );
    };
    held.push(() => after(random() * jitterMs, answer));
    if (++received >= gathers) for (const release of held.splice(0)) release();
  });
  const score = (): ReturnType<StrictServer['score']> => {
    const accepted = arrivals.filter(({ allowed }) => allowed).length;
    return {
      accepted,
      refused: arrivals.length - accepted,
      spanMs: (arrivals.at(-1)?.at ?? 0) - (arrivals[0]?.at ?? 0),
    };
  };
  return { ...server, arrivals, score };
}
