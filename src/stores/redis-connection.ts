import { setTimeout as sleep } from 'node:timers/promises';
import type { Clock } from '../support/clock.js';
import { FatalError } from '../support/errors.js';
import { explain, isReply, mayPass } from './redis-errors.js';
import type { Work } from './redis-links.js';
import { Nodes } from './redis-nodes.js';
import { Sentinels } from './redis-sentinels.js';
import type { Topology } from './redis-topology.js';
import type { RedisUrl } from './redis-url.js';
import { Underway } from './underway.js';

const RECONNECT_EVERY_MS = 200;

export interface ConnectionOptions {
  clock: Clock;
  /** Told when the connection is lost, and when it is back. */
  onNotice?(message: string): void;
  reconnectForMs?: number;
}

/** Gets each command to the right server, and waits out restarts, failovers and resharding. */
export class RedisConnection {
  private readonly topology: Topology;
  private readonly underway = new Underway();
  /** How many commands are waiting for the store, so that an outage is told once. */
  private waiting = 0;
  private isClosing = false;

  constructor(
    private readonly url: RedisUrl,
    private readonly options: ConnectionOptions,
  ) {
    this.topology = url.sentinel ? new Sentinels(url, url.sentinel.master, url.sentinel.login) : new Nodes(url);
  }

  async connect(): Promise<void> {
    try {
      await this.topology.connect();
      // If the sentinels answer and their primary doesn't, a failover is on its way.
      if (this.url.sentinel) await this.onOwner('', async () => undefined);
    } catch (error) {
      this.topology.close();
      if (error instanceof FatalError) throw error;
      const fix = `Start ${this.url.sentinel ? 'a sentinel' : 'Redis'}, or correct the address in --store`;
      throw new FatalError(`can't reach the store ${this.url.location}: ${explain(error, fix)}`);
    }
  }

  onOwner<T>(name: string, work: Work<T>): Promise<T> {
    return this.underway.add(this.persist(() => this.topology.onOwner(name, work)));
  }

  onEach<T>(name: string | undefined, work: Work<T>): Promise<T[]> {
    return this.persist(() => this.topology.onEach(name, work));
  }

  /** Lets a pause or a note that was just sent arrive, but doesn't wait for a store that is away. */
  async close(): Promise<void> {
    this.isClosing = true;
    await this.underway.ended();
    this.topology.close();
  }

  /** A step whose answer was lost is sent again. At worst it is charged twice, which is on the safe side. */
  private async persist<T>(attempt: () => Promise<T>): Promise<T> {
    const { clock, onNotice, reconnectForMs = 30_000 } = this.options;
    const { location } = this.url;
    let lostAt: number | undefined;
    try {
      for (;;) {
        const wasClosing = this.isClosing;
        try {
          const result = await attempt();
          if (lostAt !== undefined && this.waiting === 1) onNotice?.(`the store ${location} is back`);
          return result;
        } catch (error) {
          if (!mayPass(error)) {
            const fix = 'Check that Redis 5 or later takes writes and scripts there';
            throw new FatalError(`the store ${location} answered: ${explain(error, fix)}`);
          }
          if (lostAt === undefined && this.waiting++ === 0 && !this.isClosing)
            onNotice?.(`lost the store ${location}: nothing starts until it is back`);
          lostAt ??= clock.now();
          // A server that answered is worth one more try, even when closing.
          const isLastTry = isReply(error) ? wasClosing : this.isClosing;
          if (isLastTry || clock.now() - lostAt >= reconnectForMs) {
            throw new FatalError(
              `lost the store ${location}, and it was not back within ${reconnectForMs / 1000}s: ` +
                explain(error, 'Start Redis, and run again'),
            );
          }
          await sleep(RECONNECT_EVERY_MS);
        }
      }
    } finally {
      if (lostAt !== undefined) this.waiting -= 1;
    }
  }
}
