import type { Redis } from 'ioredis';
import { isReply, mayPass, redisCause } from './redis-errors.js';
import { budgetPrefix } from './redis-keys.js';
import { greetServer, Links, type Scripted, type Work } from './redis-links.js';
import type { Topology } from './redis-topology.js';
import { type Address, addressText, type RedisUrl } from './redis-url.js';

const SLOTS = 16_384;
/** Nodes that disagree about a slot send a command round in a ring. */
const MOST_REDIRECTS = 5;

type SlotRange = [
  first: number,
  last: number,
  ...nodes: Array<[host: string | null, port: number, ...rest: unknown[]]>,
];

/** A node that doesn't know its own address leaves the host out. */
function nodeAt(host: string | null | undefined, port: number, asked: Address): Address {
  return { host: host && host !== '?' ? host : asked.host, port };
}

function redirectOf(error: unknown, asked: Address): { to: Address; isForGood: boolean } | undefined {
  const [, kind, host, port] = /^(MOVED|ASK) \d+ (\S*):(\d+)$/.exec(redisCause(error)) ?? [];
  return kind ? { to: nodeAt(host, Number(port), asked), isForGood: kind === 'MOVED' } : undefined;
}

function distinct(addresses: readonly Address[]): Address[] {
  return [...new Map(addresses.map((address) => [addressText(address), address])).values()];
}

/** A slot is a CRC, which is linear, and these 16,384 names fall into as many slots. */
export function keyInEachSlot(): string[] {
  return Array.from({ length: SLOTS }, (_, index) => budgetPrefix(index.toString(2).padStart(14, '0')));
}

/**
 * One server, or the Cluster that it turns out to be a node of. A budget has one slot, so following redirects is all
 * the routing it needs. ioredis's `Cluster` would have to be chosen before connecting, and needs the CLUSTER command.
 */
export class Nodes implements Topology {
  private readonly links: Links;
  private readonly owners = new Map<string, Address>();
  /** Who may be asked where a budget is. The first is asked next. */
  private known: Address[];
  private primaries: Address[] | undefined;

  constructor(url: RedisUrl) {
    this.known = [...url.addresses];
    this.links = new Links(url, (redis: Redis, address: Address) =>
      Promise.all([greetServer(redis, url), this.learnSlots(redis, address)]),
    );
  }

  connect(): Promise<void> {
    return this.links.use(this.guide, async () => undefined);
  }

  async onOwner<T>(name: string, work: Work<T>): Promise<T> {
    let address = this.owners.get(name) ?? this.guide;
    let send = work;
    for (let redirects = 0; ; redirects++) {
      try {
        return await this.links.use(address, send);
      } catch (error) {
        const redirect = redirectOf(error, address);
        if (!redirect || redirects === MOST_REDIRECTS) {
          this.owners.delete(name);
          this.doubt(address);
          throw error;
        }
        address = redirect.to;
        this.known = distinct([...this.known, address]);
        if (redirect.isForGood) this.owners.set(name, address);
        send = redirect.isForGood
          ? work
          : async (redis: Scripted) => (await Promise.all([redis.asking(), work(redis)]))[1];
      }
    }
  }

  async onEach<T>(name: string | undefined, work: Work<T>): Promise<T[]> {
    if (name !== undefined) await this.onOwner(name, (redis) => redis.get(budgetPrefix(name)));
    const { guide } = this;
    try {
      this.primaries ??= await this.links.use(guide, (redis) => this.findPrimaries(redis, guide));
      // A lone primary is reached as it was given: the address that it announces may be behind a tunnel.
      const owner = (name === undefined ? undefined : this.owners.get(name)) ?? guide;
      const all = this.primaries.length > 1 ? this.primaries : [owner];
      return await Promise.all(all.map((address) => this.links.use(address, work)));
    } catch (error) {
      this.doubt(guide);
      throw error;
    }
  }

  close(): void {
    this.links.close();
  }

  private get guide(): Address {
    return this.known[0] as Address;
  }

  /** The next try asks another node, which may know of a failover. */
  private doubt(address: Address): void {
    const isIt = (each: Address): boolean => addressText(each) === addressText(address);
    this.known = [...this.known.filter((each) => !isIt(each)), address];
    this.primaries = undefined;
  }

  /** The primaries, unless it is no Cluster or the user may not ask. */
  private async learnSlots(redis: Redis, asked: Address): Promise<Address[] | undefined> {
    const reply = await redis
      .cluster('SLOTS')
      .catch((error: unknown) => (isReply(error) ? undefined : Promise.reject(error)));
    if (!Array.isArray(reply)) return undefined;
    const shards = (reply as SlotRange[]).map(([, , ...nodes]) =>
      nodes.map(([host, port]) => nodeAt(host, port, asked)),
    );
    this.known = distinct([...this.known, ...shards.flat()]);
    return distinct(shards.flatMap((nodes) => nodes.slice(0, 1)));
  }

  /** Without the CLUSTER command, the redirects for a key in each slot tell the same. */
  private async findPrimaries(redis: Redis, asked: Address): Promise<Address[]> {
    const listed = await this.learnSlots(redis, asked);
    if (listed) return listed;
    const isCluster = await redis.eval('return', 2, budgetPrefix('a'), budgetPrefix('b')).then(
      () => false,
      (error: unknown) => (mayPass(error) ? Promise.reject(error) : redisCause(error).startsWith('CROSSSLOT')),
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
