// Told the published limit, is a client refused, and how close to the shortest time does it come?
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type Service, startNginx } from '../test/support/services.js';
import { shortestMs } from '../test/support/strict-policy.js';
import { type StrictOptions, startStrictServer } from '../test/support/strict-server.js';
import { listFile, report, run, throttle } from './harness.js';

const JOBS = 200;
const EVEN_MS = shortestMs({ policy: 'gap' }, JOBS);
const BURSTS_MS = shortestMs({ policy: 'sliding' }, JOBS);

interface Client {
  name: string;
  shortestMs: number;
  /** The time that throttle must keep to. A peer has none. */
  most?: number;
  command(url: string): string[];
}

export function urlsAt(url: string, count = JOBS): string {
  return listFile(count, (index) => `${url}/${index}`);
}

function fetcher(limit: string, shortest: number, most: number): Client {
  return {
    name: `\`throttle fetch ${limit}\``,
    shortestMs: shortest,
    most,
    command: (url) => throttle(`fetch -j 32 --retries 0 ${limit}`, urlsAt(url)),
  };
}

function library(name: string, shortest: number): Client {
  const script = fileURLToPath(new URL('peer-client.ts', import.meta.url));
  return {
    name,
    shortestMs: shortest,
    command: (url) => [process.execPath, '--import', import.meta.resolve('tsx'), script, name, urlsAt(url)],
  };
}

const OURS: Client[] = [
  fetcher('--limit 20/s', BURSTS_MS, 1.07),
  fetcher('--rate 20/s', EVEN_MS, 1.08),
  {
    name: '`throttle run --rate 20/s -- curl`',
    shortestMs: EVEN_MS,
    most: 1.1,
    command: (url) => throttle('run -j 32 --rate 20/s', urlsAt(url), '--', 'curl', '-s'),
  },
];
const PEERS: Client[] = [
  library('p-queue (strict)', BURSTS_MS),
  library('p-throttle (strict)', BURSTS_MS),
  library('Bottleneck (reservoir)', BURSTS_MS),
  library('Bottleneck (minTime)', EVEN_MS),
  {
    name: '`curl --rate 20/s`',
    shortestMs: EVEN_MS,
    command: (url) => ['curl', '-s', '--rate', '20/s', `${url}/[1-${JOBS}]`],
  },
  {
    name: '`parallel --delay 0.05 curl`',
    shortestMs: EVEN_MS,
    command: (url) => ['parallel', '--will-cite', '-j', '32', '--delay', '0.05', '-a', urlsAt(url), 'curl', '-s'],
  },
];

function score(
  place: string,
  { name, shortestMs, most }: Client,
  accepted: number,
  refused: number,
  spanMs: number,
): void {
  const ratio = spanMs / shortestMs;
  const isMet = accepted + refused === JOBS && (most === undefined || (refused === 0 && ratio <= most));
  report(
    `${name}, ${place}`,
    `${refused} refused, ${ratio.toFixed(3)} ×`,
    most === undefined ? '' : `0, ≤ ${most}`,
    isMet,
  );
}

async function against(options: StrictOptions, client: Client): Promise<void> {
  const server = await startStrictServer(options);
  await run(...client.command(server.url));
  const { accepted, refused, spanMs } = server.score();
  score(`jitter ${options.jitterMs} ms, latency ${options.latencyMs} ms`, client, accepted, refused, spanMs);
  await server.close();
}

export function nginxScore({ folder }: Service): { accepted: number; refused: number; spanMs: number } {
  const log = readFileSync(join(folder, 'log'), 'utf8')
    .trim()
    .split('\n')
    .map((line) => line.split(' ').map(Number) as [number, number]);
  const accepted = log.filter(([, status]) => status === 200).length;
  return { accepted, refused: log.length - accepted, spanMs: 1000 * ((log.at(-1)?.[0] ?? 0) - (log[0]?.[0] ?? 0)) };
}

export async function accuracy(): Promise<void> {
  for (const latencyMs of [200, 20]) for (const client of OURS) await against({ jitterMs: 30, latencyMs }, client);
  await against({ jitterMs: 2, latencyMs: 200 }, fetcher('--rate 20/s', EVEN_MS, 1.03));
  const [nginx, client] = [await startNginx('20r/s'), fetcher('--rate 20/s', EVEN_MS, 1.08)];
  await run(...client.command(`${nginx.url}/limited`));
  const { accepted, refused, spanMs } = nginxScore(nginx);
  score('nginx `limit_req`, no burst', client, accepted, refused, spanMs);
  await nginx.stop();
}

export async function peers(): Promise<void> {
  for (const latencyMs of [200, 20]) for (const client of PEERS) await against({ jitterMs: 30, latencyMs }, client);
}
