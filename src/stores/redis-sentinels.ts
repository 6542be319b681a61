import type { Redis } from 'ioredis';
import { isReplyError } from './redis-errors.js';
import { greetServer, logIn, RedisConnectionPool, type Work } from './redis-pool.js';
import type { Topology } from './redis-topology.js';
import { type Address, addressText, type Login, type RedisUrl } from './redis-url.js';

/**
 * The sentinels are polled this often, since a replaced primary accepts writes for some seconds more, and everything
 * charged there is lost.
 */
const ASK_EVERY_MS = 250;

/** Which server one sentinel says is the primary. */
interface SentinelView {
  primary: Address;
  /** Sentinel's config epoch, which rises with each failover. */
  epoch: number;
}

function unlessRefused(error: unknown): undefined {
  if (!isReplyError(error)) throw error;
}

/**
 * Routes commands to the primary that the Redis Sentinels name. While no sentinel answers, it uses the one that they
 * named last.
 */
export class SentinelTopology implements Topology {
  private readonly servers: RedisConnectionPool;
  private readonly sentinels: RedisConnectionPool;
  /** Each sentinel's latest answer. The sentinel whose answer changed last is at the end, and wins a tie. */
  private readonly views = new Map<Address, SentinelView>();
  private readonly beingAsked = new Set<Address>();
  private primary!: Address;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly url: RedisUrl,
    private readonly master: string,
    login: Login,
  ) {
    this.servers = new RedisConnectionPool(url, (redis: Redis) => greetServer(redis, url));
    // Ignore a failed login: sentinels often have no password where Redis has one. A sentinel that does need one will
    // reject the next command.
    this.sentinels = new RedisConnectionPool(url, (redis: Redis) => logIn(redis, login).catch(unlessRefused));
  }

  async connect(): Promise<void> {
    await Promise.any(this.url.addresses.map((sentinel) => this.ask(sentinel))).catch(({ errors }: AggregateError) => {
      // Prefer to report a sentinel's answer, which says more than a failure to connect.
      throw errors.find((error) => isReplyError(error) || !error.code) ?? errors[0];
    });
    this.timer = setInterval(() => {
      for (const sentinel of this.url.addresses) {
        if (!this.beingAsked.has(sentinel)) this.ask(sentinel).catch(() => undefined);
      }
    }, ASK_EVERY_MS).unref();
  }

  onOwner<T>(_name: string, work: Work<T>): Promise<T> {
    return this.servers.use(this.primary, work);
  }

  async onEach<T>(_name: string | undefined, work: Work<T>): Promise<T[]> {
    return [await this.servers.use(this.primary, work)];
  }

  close(): void {
    clearInterval(this.timer);
    this.sentinels.close();
    this.servers.close();
  }

  private async ask(sentinel: Address): Promise<void> {
    this.beingAsked.add(sentinel);
    try {
      // Ask for the epoch first, so that the address is at least as new as the epoch.
      const [fields = [], address] = (await this.sentinels.use(sentinel, (redis) =>
        Promise.all([
          redis.call('SENTINEL', 'MASTER', this.master).catch(unlessRefused),
          redis.call('SENTINEL', 'GET-MASTER-ADDR-BY-NAME', this.master),
        ]),
      )) as [string[] | undefined, [host: string, port: string] | null];
      if (!address) throw new Error(`the sentinel has no master named ${JSON.stringify(this.master)}`);
      const epoch = Number(fields[fields.indexOf('config-epoch') + 1]) || 0;
      this.recordView(sentinel, { primary: { host: address[0], port: Number(address[1]) }, epoch });
    } finally {
      this.beingAsked.delete(sentinel);
    }
  }

  /**
   * Records a sentinel's answer and picks the primary. Sentinels learn of a failover one after another, so the highest
   * epoch wins.
   */
  private recordView(sentinel: Address, view: SentinelView): void {
    const before = this.views.get(sentinel);
    if (before && addressText(before.primary) !== addressText(view.primary)) this.views.delete(sentinel);
    this.views.set(sentinel, view);
    const { primary } = [...this.views.values()].reduce((best, each) => (each.epoch >= best.epoch ? each : best));
    if (this.primary && addressText(primary) !== addressText(this.primary)) this.servers.drop(this.primary);
    this.primary = primary;
  }
}
