import type { Redis } from 'ioredis';
import { isReply } from './redis-errors.js';
import { greetServer, Links, logIn, type Work } from './redis-links.js';
import type { Topology } from './redis-topology.js';
import { type Address, addressText, type Login, type RedisUrl } from './redis-url.js';

/** A primary that was replaced takes writes for seconds more, and all that is spent there is forgotten. */
const ASK_EVERY_MS = 250;

interface Opinion {
  primary: Address;
  /** Rises with each failover. */
  epoch: number;
}

function unlessRefused(error: unknown): undefined {
  if (!isReply(error)) throw error;
}

/** The primary that the sentinels name. While none of them answers, it is the one that they named last. */
export class Sentinels implements Topology {
  private readonly servers: Links;
  private readonly sentinels: Links;
  /** By sentinel, with the one that changed its mind last at the end. */
  private readonly opinions = new Map<Address, Opinion>();
  private readonly beingAsked = new Set<Address>();
  private primary!: Address;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly url: RedisUrl,
    private readonly master: string,
    login: Login,
  ) {
    this.servers = new Links(url, (redis: Redis) => greetServer(redis, url));
    // Sentinels often have no password where Redis has one. One that does need it refuses the question.
    this.sentinels = new Links(url, (redis: Redis) => logIn(redis, login).catch(unlessRefused));
  }

  async connect(): Promise<void> {
    await Promise.any(this.url.addresses.map((sentinel) => this.ask(sentinel))).catch(({ errors }: AggregateError) => {
      // An answer says more than a sentinel that is down.
      throw errors.find((error) => isReply(error) || !error.code) ?? errors[0];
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
      // The epoch is asked for first, so that the address is at least as new.
      const [fields = [], address] = (await this.sentinels.use(sentinel, (redis) =>
        Promise.all([
          redis.call('SENTINEL', 'MASTER', this.master).catch(unlessRefused),
          redis.call('SENTINEL', 'GET-MASTER-ADDR-BY-NAME', this.master),
        ]),
      )) as [string[] | undefined, [host: string, port: string] | null];
      if (!address) throw new Error(`the sentinel has no master named ${JSON.stringify(this.master)}`);
      const epoch = Number(fields[fields.indexOf('config-epoch') + 1]) || 0;
      this.hear(sentinel, { primary: { host: address[0], port: Number(address[1]) }, epoch });
    } finally {
      this.beingAsked.delete(sentinel);
    }
  }

  /** Sentinels learn of a failover one after another, so the highest epoch is believed. */
  private hear(sentinel: Address, opinion: Opinion): void {
    const before = this.opinions.get(sentinel);
    if (before && addressText(before.primary) !== addressText(opinion.primary)) this.opinions.delete(sentinel);
    this.opinions.set(sentinel, opinion);
    const { primary } = [...this.opinions.values()].reduce((best, each) => (each.epoch >= best.epoch ? each : best));
    if (this.primary && addressText(primary) !== addressText(this.primary)) this.servers.drop(this.primary);
    this.primary = primary;
  }
}
