// Fetches a list at 20 a second with one of the npm peers: peer-client.ts PEER FILE.
import { readFileSync } from 'node:fs';
import Bottleneck from 'bottleneck';
import PQueue from 'p-queue';
import pThrottle from 'p-throttle';
import { request } from 'undici';

type Schedule = (work: () => Promise<void>) => Promise<unknown>;

function bottleneck(options: Bottleneck.ConstructorOptions): Schedule {
  const limiter = new Bottleneck({ maxConcurrent: 32, ...options });
  return (work) => limiter.schedule(work);
}

const PEERS: Record<string, () => Schedule> = {
  'p-queue (strict)': (): Schedule => {
    const queue = new PQueue({ concurrency: 32, intervalCap: 20, interval: 1000, strict: true });
    return (work) => queue.add(work);
  },
  'p-throttle (strict)': (): Schedule =>
    pThrottle({ limit: 20, interval: 1000, strict: true })((work: () => Promise<void>) => work()),
  'Bottleneck (reservoir)': (): Schedule =>
    bottleneck({ reservoir: 20, reservoirRefreshAmount: 20, reservoirRefreshInterval: 1000 }),
  'Bottleneck (minTime)': (): Schedule => bottleneck({ minTime: 50 }),
};

const [peer = '', file = ''] = process.argv.slice(2);
const schedule = (PEERS[peer] as () => Schedule)();
const urls = readFileSync(file, 'utf8').trim().split('\n');
// Bottleneck's refresh timer doesn't keep a process alive.
const keepAlive = setInterval(() => undefined, 1000);
await Promise.all(urls.map((url) => schedule(async () => (await request(url)).body.dump())));
clearInterval(keepAlive);
