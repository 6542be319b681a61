// Redis as it is run in production: a Cluster, and a primary with a replica and sentinels.
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { freePort, type Service, startRedis, startSentinel } from './services.js';

const SLOTS = 16_384;
const QUICK_SYNC = ['--repl-diskless-sync-delay', '0'];

export interface Server extends Service {
  /** One command, on a connection of its own, since a failover closes the others. */
  call(command: string, ...values: Array<string | number>): Promise<unknown>;
}

export interface Group {
  url: string;
  /** The primaries, and then the replica. */
  servers: Server[];
  stop(): Promise<void>;
}

export function withClient(service: Service, password?: string): Server {
  const call = async (command: string, ...values: Array<string | number>): Promise<unknown> => {
    const client = new Redis({ host: '127.0.0.1', port: service.port, password, enableReadyCheck: false });
    return client.call(command, ...values).finally(() => client.disconnect());
  };
  return { ...service, call };
}

export async function untilItSays(server: Server, command: [string, ...string[]], pattern: RegExp): Promise<void> {
  const deadline = performance.now() + 60_000;
  while (!pattern.test(String(await server.call(...command)))) {
    if (performance.now() > deadline) throw new Error(`${command.join(' ')} never said ${pattern}`);
    await sleep(50);
  }
}

async function stopAll(services: Service[]): Promise<void> {
  await Promise.all(services.map((service) => service.stop()));
}

/** Three primaries with a third of the slots each, and a replica of the first if asked for. */
export async function startCluster({ hasReplica = false } = {}): Promise<Group> {
  const servers: Server[] = [];
  for (let index = 0; index < (hasReplica ? 4 : 3); index++) {
    const busPort = await freePort();
    const settings = `--cluster-enabled yes --cluster-port ${busPort} --cluster-node-timeout 2000`.split(' ');
    const server = withClient(await startRedis(undefined, [...settings, ...QUICK_SYNC]));
    const edge = (third: number): number => Math.floor((third * SLOTS) / 3);
    await server.call('CLUSTER', 'SET-CONFIG-EPOCH', index + 1);
    if (index < 3) await server.call('CLUSTER', 'ADDSLOTSRANGE', edge(index), edge(index + 1) - 1);
    for (const other of servers) await other.call('CLUSTER', 'MEET', '127.0.0.1', server.port, busPort);
    servers.push(server);
  }
  for (const server of servers) await untilItSays(server, ['CLUSTER', 'INFO'], /cluster_state:ok/);
  const [first, , , replica] = servers as [Server, Server, Server, Server?];
  if (replica) {
    await replica.call('CLUSTER', 'REPLICATE', String(await first.call('CLUSTER', 'MYID')));
    await untilItSays(replica, ['INFO', 'replication'], /master_link_status:up/);
    for (const server of servers) await untilItSays(server, ['CLUSTER', 'NODES'], /slave/);
  }
  return { url: first.url, servers, stop: () => stopAll(servers) };
}

interface Passwords {
  password?: string;
  sentinelPassword?: string;
}

/** The master's name is `main`. `url` has no password. */
export async function startWatched(
  { password, sentinelPassword }: Passwords = {},
  sentinelCount = 1,
): Promise<Group & { sentinels: Server[] }> {
  const settings = [...QUICK_SYNC, ...(password ? ['--requirepass', password, '--masterauth', password] : [])];
  const primary = withClient(await startRedis(undefined, settings), password);
  const follow = ['--replicaof', '127.0.0.1', String(primary.port)];
  const replica = withClient(await startRedis(undefined, [...settings, ...follow]), password);
  await untilItSays(replica, ['INFO', 'replication'], /master_link_status:up/);
  const sentinels: Server[] = [];
  while (sentinels.length < sentinelCount) {
    const sentinel = await startSentinel([
      `sentinel monitor main 127.0.0.1 ${primary.port} ${Math.floor(sentinelCount / 2) + 1}`,
      'sentinel down-after-milliseconds main 1000',
      'sentinel failover-timeout main 3000',
      password ? `sentinel auth-pass main ${JSON.stringify(password)}` : '',
      sentinelPassword ? `requirepass ${JSON.stringify(sentinelPassword)}` : '',
    ]);
    sentinels.push(withClient(sentinel, sentinelPassword));
  }
  for (const sentinel of sentinels) {
    await untilItSays(sentinel, ['SENTINEL', 'REPLICAS', 'main'], /flags,slave,.*master-link-status,ok/);
    await untilItSays(sentinel, ['SENTINEL', 'MASTER', 'main'], new RegExp(`other-sentinels,${sentinelCount - 1}`));
  }
  const url = `redis+sentinel://${sentinels.map(({ port }) => `127.0.0.1:${port}`).join(',')}/main`;
  return { url, servers: [primary, replica], sentinels, stop: () => stopAll([...sentinels, primary, replica]) };
}
