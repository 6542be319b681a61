// `--slots` across eight processes: how well the slots are used, and whether N holds through kills and failovers.

import { setTimeout as sleep } from 'node:timers/promises';
import { type BusyServer, startBusyServer } from '../test/support/busy-server.js';
import { type Server, startCluster, startWatched, withClient } from '../test/support/redis-groups.js';
import { startRedis } from '../test/support/services.js';
import { seededRandom } from '../test/support/strict-policy.js';
import { launch, listFile, newPath, report, throttle, whole } from './harness.js';

const PROCESSES = 8;
/** Its hash slot is on the first primary of the test Cluster, which is the one with a replica. */
const NAME = 'b';
/** For this long after a failover begins, the manual allows up to twice N. */
const FAILOVER_MS = 10_000;

type Worker = ReturnType<typeof launch>;

function startWorker(server: BusyServer, store: string, slots: number, id: number): Worker {
  const list = listFile(5000, (index) => `${server.url}/${id}/${index}`);
  return launch(throttle(`fetch --slots ${slots} --name ${NAME} --store`, store, list));
}

async function stopAll(workers: readonly Worker[]): Promise<void> {
  for (const { child } of workers) child.kill('SIGTERM');
  await Promise.all(workers.map(({ ended }) => ended));
}

async function steady(name: string, store: string): Promise<void> {
  const random = seededRandom(1);
  const server = await startBusyServer(() => 100 + 200 * random());
  const workers = Array.from({ length: PROCESSES }, (_, id) => startWorker(server, store, 4, id));
  // Eight processes that start together keep the cores busy for some seconds.
  while (new Set(server.arrivals.map(({ path }) => path.split('/')[1])).size < PROCESSES) await sleep(100);
  await sleep(4000);
  const [from, busyBefore] = [performance.now(), server.busyMs()];
  await sleep(15_000);
  const use = (server.busyMs() - busyBefore) / (4 * (performance.now() - from));
  const counts = workers.map(
    (_, id) => server.arrivals.filter(({ at, path }) => at >= from && path.startsWith(`/${id}/`)).length,
  );
  const [least, most] = [Math.min(...counts), Math.max(...counts)];
  await stopAll(workers);
  report(
    `\`--slots 4\`, ${name}`,
    `at most ${server.peak()} at once, ${whole(100 * use)}% used, ${least} to ${most} requests a process`,
    '4, ≥ 85%',
    server.peak() === 4 && use >= 0.85 && least > most / 2,
  );
  await server.close();
}

async function killedHolder(name: string, store: string): Promise<void> {
  const server = await startBusyServer(() => (server.arrivals.length === 1 ? 60_000 : 10));
  const holder = startWorker(server, store, 1, 0);
  while (server.arrivals.length === 0) await sleep(10);
  const waiter = startWorker(server, store, 1, 1);
  await sleep(2100);
  const killedAt = performance.now();
  holder.child.kill('SIGKILL');
  while (server.arrivals.length === 1 && performance.now() - killedAt < 30_000) await sleep(10);
  const seconds = (performance.now() - killedAt) / 1000;
  await stopAll([waiter]);
  report(`from \`kill -9\` of the holder to the next start, ${name}`, `${seconds.toFixed(1)} s`, '≤ 15', seconds <= 15);
  await server.close();
}

/** No process is killed here, since the slots that a dead one keeps could hide an excess. */
async function losingKeys(redis: Server): Promise<void> {
  const random = seededRandom(4);
  const server = await startBusyServer(() => 500 + 4000 * random());
  const workers = Array.from({ length: PROCESSES }, (_, id) => startWorker(server, redis.url, 4, id));
  for (let loss = 0; loss < 5; loss++) {
    await sleep(4000);
    await redis.call('FLUSHALL');
  }
  await sleep(4000);
  await stopAll(workers);
  const measured = `${server.arrivals.length} requests, at most ${server.peak()} at once`;
  report('`--slots 4`, Redis loses all its keys 5 times', measured, '≤ 8', server.peak() <= 8);
  await server.close();
}

/** Kills a random process every 4 s for a minute, and starts another. `fault` comes in the middle. */
async function underKills(name: string, store: string, fault?: () => Promise<unknown>): Promise<void> {
  const [slots, kills] = [6, 15];
  const [latency, victim] = [seededRandom(2), seededRandom(3)];
  const server = await startBusyServer(() => (latency() < 0.05 ? 4000 : 100 + 200 * latency()));
  const workers = Array.from({ length: PROCESSES }, (_, id) => startWorker(server, store, slots, id));
  let faultAt = Number.POSITIVE_INFINITY;
  for (let kill = 0; kill < kills; kill++) {
    await sleep(4000);
    const index = Math.floor(victim() * PROCESSES);
    workers[index]?.child.kill('SIGKILL');
    workers[index] = startWorker(server, store, slots, PROCESSES + kill);
    if (!fault || kill !== 6) continue;
    faultAt = performance.now();
    await fault();
  }
  const wentOn = performance.now() - (server.arrivals.at(-1)?.at ?? 0) < 15_000;
  await stopAll(workers);
  const outside = Math.max(server.peak(0, faultAt), server.peak(faultAt + FAILOVER_MS));
  const during = server.peak(faultAt, faultAt + FAILOVER_MS);
  report(
    `\`--slots ${slots}\`, ${kills} kills, ${name}`,
    `${whole(server.arrivals.length)} requests, at most ${outside} at once${fault ? `, and ${during} around the fault` : ''}`,
    fault ? `${slots}, and ≤ ${2 * slots}` : String(slots),
    wentOn && outside <= slots && during <= 2 * slots,
  );
  await server.close();
}

async function failingOver(
  name: string,
  fault: (primary: Server, sentinel: Server) => Promise<unknown>,
): Promise<void> {
  const { url, servers, sentinels, stop } = await startWatched({}, 3);
  await underKills(`Sentinel, ${name}`, url, () => fault(servers[0] as Server, sentinels[0] as Server));
  const isPromoted = String(await servers[1]?.call('ROLE')).startsWith('master');
  await stop();
  if (!isPromoted) throw new Error('the replica was not promoted');
}

export async function slots(): Promise<void> {
  const redis = await startRedis();
  await steady('SQLite', newPath());
  await steady('Redis', redis.url);
  await Promise.all([killedHolder('SQLite', newPath()), killedHolder('Redis', redis.url)]);
  await losingKeys(withClient(redis));
  await redis.stop();
  await underKills('SQLite', newPath());
  await failingOver('the primary killed', (primary) => primary.crash());
  await failingOver('`SENTINEL FAILOVER`', (_, sentinel) => sentinel.call('SENTINEL', 'FAILOVER', 'main'));
  const { servers, stop } = await startCluster({ hasReplica: true });
  const [first, second] = servers as [Server, Server];
  await underKills('a Cluster, the primary killed', second.url, async () => {
    if ((await first.call('DBSIZE')) === 0) throw new Error('the budget is not on the primary that is to be killed');
    await first.crash();
  });
  await stop();
}
