// Measures the built library in a process of its own: permit-probe.ts cost STORE, or permit-probe.ts keys.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Limiter } from '../src/library/types.js';

const { createLimiter }: typeof import('../src/index.js') = await import(
  new URL('../dist/index.js', import.meta.url).href
);
const [mode, store] = process.argv.slice(2);

async function perSecond(limiter: Limiter, count: number, key: (index: number) => string): Promise<number> {
  const startedAt = performance.now();
  for (let index = 0; index < count; index++) await limiter.acquire({ key: key(index) });
  return (1000 * count) / (performance.now() - startedAt);
}

function heapMegabytes(): number {
  globalThis.gc?.();
  return process.memoryUsage().heapUsed / 1e6;
}

if (mode === 'cost') {
  const open = (limit: string): Limiter => createLimiter({ limit, store: store || undefined });
  const [small, large] = [open('10/s'), open('1000000/day')];
  await perSecond(large, 100_000, () => 'one');
  // 10/s would wait, so each key takes its ten and the next key follows.
  const rates = [
    await perSecond(small, 20_000, (index) => String(Math.floor(index / 10))),
    await perSecond(large, 20_000, () => 'one'),
  ];
  await Promise.all([small.close(), large.close()]);
  console.log(JSON.stringify(rates));
} else {
  const limiter = createLimiter({ limit: '10/s' });
  const before = heapMegabytes();
  await perSecond(limiter, 1_000_000, String);
  await sleep(2500);
  console.log(JSON.stringify([heapMegabytes() - before]));
  await limiter.close();
}
