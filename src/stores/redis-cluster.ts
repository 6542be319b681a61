import type { Redis } from 'ioredis';
import { isReplyError, isTransient, redisCause } from './redis-errors.js';
import { budgetPrefix } from './redis-keys.js';
import { greetServer, RedisConnectionPool, type ScriptedRedis, type Work } from './redis-pool.js';
import type { Topology } from './redis-topology.js';
import { type Address, addressText, type RedisUrl } from './redis-url.js';

const SLOTS = 16_384;
/** Bounds redirects, since nodes that disagree about a slot would pass a command around forever. */
const MAX_REDIRECTS = 5;

type SlotRange = [
  first: number,
  last: number,
  ...nodes: Array<[host: string | null, port: number, ...rest: unknown[]]>,
];

/**
 * The address of a node. A node that doesn't know its own address leaves the host out, so the `asked` node's host is
 * used.
 */
function nodeAt(host: string | null | undefined, port: number, asked: Address): Address {
  return { host: host && host !== '?' ? host : asked.host, port };
}

function redirectOf(error: unknown, asked: Address): { to: Address; isPermanent: boolean } | undefined {
  const [, kind, host, port] = /^(MOVED|ASK) \d+ (\S*):(\d+)$/.exec(redisCause(error)) ?? [];
  return kind ? { to: nodeAt(host, Number(port), asked), isPermanent: kind === 'MOVED' } : undefined;
}

function distinct(addresses: readonly Address[]): Address[] {
  return [...new Map(addresses.map((address) => [addressText(address), address])).values()];
}

/**
 * One key for each Cluster slot. A slot is a CRC of the name, and a CRC is linear, so these 16,384 names all fall into
 * different slots.
 */
export function keyInEachSlot(): string[] {
  return Array.from({ length: SLOTS }, (_, index) => budgetPrefix(index.toString(2).padStart(14, '0')));
}

/**
 * Routes commands to a single Redis server, or within the Cluster that the server turns out to belong to. A budget
 * lives in one slot, so following redirects is all the routing it needs. ioredis's `Cluster` is not used: it would have
 * to be chosen before connecting, and needs the CLUSTER command.
 */
export class ClusterTopology implements Topology {
  private readonly pool: RedisConnectionPool;
  /** The node that holds each budget, by the budget's name. */
  private readonly owners = new Map<string, Address>();
  /** The nodes that can be asked where a budget is. The first is asked next. */
  private known: Address[];
  private primaries: Address[] | undefined;

  constructor(url: RedisUrl) {
    this.known = [...url.addresses];
    this.pool = new RedisConnectionPool(url, (redis: Redis, address: Address) =>
      Promise.all([greetServer(redis, url), this.learnSlots(redis, address)]),
    );
  }

  connect(): Promise<void> {
    return this.pool.use(this.seedNode, async () => undefined);
  }

  async onOwner<T>(name: string, work: Work<T>): Promise<T> {
    let address = this.owners.get(name) ?? this.seedNode;
    let send = work;
    for (let redirects = 0; ; redirects++) {
      try {
        return await this.pool.use(address, send);
      } catch (error) {
        const redirect = redirectOf(error, address);
        if (!redirect || redirects === MAX_REDIRECTS) {
          this.owners.delete(name);
          this.demote(address);
          throw error;
        }
        address = redirect.to;
        this.known = distinct([...this.known, address]);
        if (redirect.isPermanent) this.owners.set(name, address);
        send = redirect.isPermanent
          ? work
          : async (redis: ScriptedRedis) => (await Promise.all([redis.asking(), work(redis)]))[1];
      }
    }
  }

  async onEach<T>(name: string | undefined, work: Work<T>): Promise<T[]> {
    if (name !== undefined) await this.onOwner(name, (redis) => redis.get(budgetPrefix(name)));
    const { seedNode } = this;
    try {
      this.primaries ??= await this.pool.use(seedNode, (redis) => this.findPrimaries(redis, seedNode));
      // Reach a lone primary at the address that the user gave, which may be a tunnel to the address that it announces.
      const owner = (name === undefined ? undefined : this.owners.get(name)) ?? seedNode;
      const all = this.primaries.length > 1 ? this.primaries : [owner];
      return await Promise.all(all.map((address) => this.pool.use(address, work)));
    } catch (error) {
      this.demote(seedNode);
      throw error;
    }
  }

  close(): void {
    this.pool.close();
  }

  private get seedNode(): Address {
    return this.known[0] as Address;
  }

  /** Moves a node that failed to the back, so that the next try asks another node, which may know of a failover. */
  private demote(address: Address): void {
    const isIt = (each: Address): boolean => addressText(each) === addressText(address);
    this.known = [...this.known.filter((each) => !isIt(each)), address];
    this.primaries = undefined;
  }

  /**
   * Learns the Cluster's nodes, and returns its primaries. Undefined if it is no Cluster, or the user may not run
   * CLUSTER.
   */
  private async learnSlots(redis: Redis, asked: Address): Promise<Address[] | undefined> {
    const reply = await redis
      .cluster('SLOTS')
      .catch((error: unknown) => (isReplyError(error) ? undefined : Promise.reject(error)));
    if (!Array.isArray(reply)) return undefined;
    const shards = (reply as SlotRange[]).map(([, , ...nodes]) =>
      nodes.map(([host, port]) => nodeAt(host, port, asked)),
    );
    this.known = distinct([...this.known, ...shards.flat()]);
    return distinct(shards.flatMap((nodes) => nodes.slice(0, 1)));
  }

  /**
   * The Cluster's primaries, or none for a single server. Without the CLUSTER command, they are found from the
   * redirects for a key in each slot.
   */
  private async findPrimaries(redis: Redis, asked: Address): Promise<Address[]> {
    const listed = await this.learnSlots(redis, asked);
    if (listed) return listed;
    const isCluster = await redis.eval('return', 2, budgetPrefix('a'), budgetPrefix('b')).then(
      () => false,
      (error: unknown) => (isTransient(error) ? Promise.reject(error) : redisCause(error).startsWith('CROSSSLOT')),
    );
    if (!isCluster) return [];
    const ownerOf = (key: string): Promise<Address> =>
      redis.get(key).then(
        () => asked,
        (error: unknown) => redirectOf(error, asked)?.to ?? Promise.reject(error),
      );
    return distinct(await Promise.all(keyInEachSlot().map(ownerOf)));
  }
}
