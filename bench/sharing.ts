// One budget across processes, and what a permit costs.

import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { type Server, startCluster, startWatched } from '../test/support/redis-groups.js';
import { startRedis } from '../test/support/services.js';
import { shortestMs } from '../test/support/strict-policy.js';
import { startStrictServer } from '../test/support/strict-server.js';
import { urlsAt } from './accuracy.js';
import { launch, listFile, newPath, report, run, throttle, whole } from './harness.js';

async function fourProcesses(name: string, store: string, flag: '--limit' | '--rate'): Promise<void> {
  const server = await startStrictServer({ jitterMs: 30, latencyMs: 20 });
  await Promise.all(
    [1, 2, 3, 4].map(() =>
      run(...throttle(`fetch --retries 0 ${flag} 20/s --name four${flag} --store`, store, urlsAt(server.url, 50))),
    ),
  );
  const { accepted, refused, spanMs } = server.score();
  const ratio = spanMs / shortestMs({ policy: flag === '--rate' ? 'gap' : 'sliding' }, 200);
  report(
    `4 processes, \`${flag} 20/s\`, ${name}`,
    `${refused} refused, ${ratio.toFixed(3)} ×`,
    '0, ≤ 1.12',
    accepted === 200 && ratio <= 1.12,
  );
  await server.close();
}

/** A failover may forget the starts that had not reached the replica, which is one window's worth at most. */
async function acrossFailover(
  name: string,
  failOver: (primary: Server, sentinel: Server) => Promise<unknown>,
): Promise<void> {
  const [group, server] = [await startWatched({}, 3), await startStrictServer({ jitterMs: 30, latencyMs: 20 })];
  const [primary, replica] = group.servers as [Server, Server];
  const runs = Promise.all(
    [1, 2, 3, 4].map(() =>
      run(...throttle('fetch --rate 20/s --name four --store', group.url, urlsAt(server.url, 75))),
    ),
  );
  await Promise.race([runs, sleep(4000)]);
  const before = server.score();
  await failOver(primary, group.sentinels[0] as Server);
  const finished = (await runs).filter(({ code }) => code === 0).length;
  const { accepted, refused } = server.score();
  const stillMs = Math.max(...server.arrivals.map(({ at }, index, all) => at - (all[index - 1]?.at ?? at)));
  const isPromoted = String(await replica.call('ROLE')).startsWith('master');
  report(
    `4 processes, \`--rate 20/s\`, Sentinel, ${name}`,
    `${accepted} of 300 done, ${refused} refused, longest halt ${(stillMs / 1000).toFixed(1)} s`,
    '300, ≤ 20',
    isPromoted && before.accepted < 300 && finished === 4 && accepted === 300 && before.refused === 0 && refused <= 20,
  );
  await Promise.all([server.close(), group.stop()]);
}

export async function redisInProduction(): Promise<void> {
  const cluster = await startCluster();
  for (const flag of ['--limit', '--rate'] as const) await fourProcesses('a Cluster of 3 primaries', cluster.url, flag);
  await cluster.stop();
  await acrossFailover('the primary killed in mid-run', (primary) => primary.crash());
  await acrossFailover('`SENTINEL FAILOVER` in mid-run', (_, sentinel) =>
    sentinel.call('SENTINEL', 'FAILOVER', 'main'),
  );
}

async function pipeRate(): Promise<void> {
  const { child, ended } = launch(
    throttle(
      'pipe --rate 24/s --duration 15s',
      listFile(1000, () => 'y'),
    ),
    true,
  );
  const times: number[] = [];
  child.stdout?.on('data', () => times.push(performance.now()));
  const lines = (await ended).stdout.length / 2;
  const error = Math.abs((1000 * (lines - 1)) / ((times.at(-1) ?? 0) - (times[0] ?? 0)) / 24 - 1);
  report(
    '`pipe --rate 24/s --duration 15s`',
    `${lines} lines, ${(100 * error).toFixed(2)}% off`,
    '360, ≤ 0.5%',
    lines === 360 && error <= 0.005,
  );
}

async function probe(...args: string[]): Promise<number[]> {
  const script = fileURLToPath(new URL('permit-probe.ts', import.meta.url));
  const { stdout, stderr, code } = await launch(
    [process.execPath, '--expose-gc', '--import', import.meta.resolve('tsx'), script, ...args],
    true,
  ).ended;
  if (code !== 0) throw new Error(stderr);
  return JSON.parse(stdout);
}

export async function sharing(): Promise<void> {
  const redis = await startRedis();
  const stores = [
    ['SQLite', newPath()],
    ['Redis', redis.url],
  ] as const;
  for (const [name, store] of stores)
    for (const flag of ['--limit', '--rate'] as const) await fourProcesses(name, store, flag);
  await redisInProduction();
  await pipeRate();
  for (const [name, store] of [['memory', ''], ...stores]) {
    const [small = 0, large = 0] = await probe('cost', store);
    report(
      `permits from ${name}: with 10 starts on record, beside \`1000000/day\` holding 100,000`,
      `${whole(small)}/s and ${whole(large)}/s, ${(large / small).toFixed(2)} ×`,
      '≥ 0.7',
      large / small >= 0.7,
    );
  }
  const [grownMb = 0] = await probe('keys');
  report('heap left by a million expired keys', `${grownMb.toFixed(1)} MB`, '≤ 10', grownMb <= 10);
  await redis.stop();
}
