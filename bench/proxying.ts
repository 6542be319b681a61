import { once } from 'node:events';
import type { Readable } from 'node:stream';
import { Agent, request } from 'undici';
import { startNginx } from '../test/support/services.js';
import { shortestMs } from '../test/support/strict-policy.js';
import { startStrictServer } from '../test/support/strict-server.js';
import { launch, median, report, throttle } from './harness.js';

async function withProxy<T>(flags: string, upstream: string, use: (url: string) => Promise<T>): Promise<T> {
  const { child, ended } = launch(throttle(`proxy --listen 127.0.0.1:0 ${flags} --upstream`, upstream));
  const [greeting] = await once(child.stderr as Readable, 'data');
  try {
    return await use(/http:\/\/[\d.:]+/.exec(String(greeting))?.[0] ?? '');
  } finally {
    child.kill();
    await ended;
  }
}

async function statusOf(url: string, dispatcher: Agent): Promise<number> {
  const { statusCode, body } = await request(url, { dispatcher });
  await body.dump();
  return statusCode;
}

async function roundTripMs(url: string, dispatcher: Agent): Promise<number> {
  const times: number[] = [];
  while (times.length < 5000) {
    const startedAt = performance.now();
    await statusOf(url, dispatcher);
    times.push(performance.now() - startedAt);
  }
  return median(times);
}

export async function proxying(): Promise<void> {
  const dispatcher = new Agent();
  for (const flag of ['--rate', '--limit']) {
    const server = await startStrictServer({ jitterMs: 30, latencyMs: 20 });
    const statuses = await withProxy(`${flag} 20/s`, server.url, (url) =>
      Promise.all(Array.from({ length: 200 }, (_, index) => statusOf(`${url}/${index}`, dispatcher))),
    );
    const { refused, spanMs } = server.score();
    const ok = statuses.filter((status) => status === 200).length;
    const ratio = spanMs / shortestMs({ policy: flag === '--rate' ? 'gap' : 'sliding' }, 200);
    report(
      `200 requests at once through \`proxy ${flag} 20/s\``,
      `${ok} ok, ${refused} refused, ${ratio.toFixed(3)} ×`,
      '200, 0, ≤ 1.10',
      ok === 200 && refused === 0 && ratio <= 1.1,
    );
    await server.close();
  }
  const nginx = await startNginx();
  const directMs = await roundTripMs(nginx.url, dispatcher);
  const proxiedMs = await withProxy('--limit 1000000/s', nginx.url, (url) => roundTripMs(url, dispatcher));
  report(
    'median round trip through the proxy, beside a direct one',
    `${(proxiedMs - directMs).toFixed(2)} ms more, ${(proxiedMs / directMs).toFixed(1)} ×`,
  );
  await Promise.all([nginx.stop(), dispatcher.close()]);
}
