import { setTimeout as sleep } from 'node:timers/promises';
import type { Clock } from '../support/clock.js';
import { FatalError } from '../support/errors.js';
import { PendingWrites } from './pending-writes.js';
import { ClusterTopology } from './redis-cluster.js';
import { explain, isReplyError, isTransient } from './redis-errors.js';
import type { Work } from './redis-pool.js';
import { SentinelTopology } from './redis-sentinels.js';
import type { Topology } from './redis-topology.js';
import type { RedisUrl } from './redis-url.js';

const RECONNECT_EVERY_MS = 200;

export interface ConnectionOptions {
  clock: Clock;
  /** Receives a message when the connection is lost, and when it is back. */
  onNotice?(message: string): void;
  reconnectForMs?: number;
}

/** Routes each command to the right Redis server, and retries it through restarts, failovers and resharding. */
export class RedisConnection {
  private readonly topology: Topology;
  private readonly pending = new PendingWrites();
  /** How many commands are waiting for the store to come back, so that an outage is reported only once. */
  private waiting = 0;
  private isClosing = false;

  constructor(
    private readonly url: RedisUrl,
    private readonly options: ConnectionOptions,
  ) {
    this.topology = url.sentinel
      ? new SentinelTopology(url, url.sentinel.master, url.sentinel.login)
      : new ClusterTopology(url);
  }

  async connect(): Promise<void> {
    try {
      await this.topology.connect();
      // Wait for the primary: if the sentinels answer and it doesn't, a failover is about to happen.
      if (this.url.sentinel) await this.onOwner('', async () => undefined);
    } catch (error) {
      this.topology.close();
      if (error instanceof FatalError) throw error;
      const fix = `Start ${this.url.sentinel ? 'a sentinel' : 'Redis'}, or correct the address in --store`;
      throw new FatalError(`can't reach the store ${this.url.location}: ${explain(error, fix)}`);
    }
  }

  /** Runs `work` on the server that holds the budget `name`. */
  onOwner<T>(name: string, work: Work<T>): Promise<T> {
    return this.pending.add(this.withRetries(() => this.topology.onOwner(name, work)));
  }

  /** Runs `work` on every server that may hold keys of the budget `name`, or of any budget. */
  onEach<T>(name: string | undefined, work: Work<T>): Promise<T[]> {
    return this.withRetries(() => this.topology.onEach(name, work));
  }

  /** Waits for commands that were just sent, such as a pause or a note, but not for a store that is unreachable. */
  async close(): Promise<void> {
    this.isClosing = true;
    await this.pending.ended();
    this.topology.close();
  }

  /**
   * Retries `attempt` while its error is transient. A step whose answer was lost is sent again: at worst it is charged
   * twice, which is on the safe side.
   */
  private async withRetries<T>(attempt: () => Promise<T>): Promise<T> {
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
          if (!isTransient(error)) {
            const fix = 'Check that Redis 5 or later takes writes and scripts there';
            throw new FatalError(`the store ${location} answered: ${explain(error, fix)}`);
          }
          if (lostAt === undefined && this.waiting++ === 0 && !this.isClosing)
            onNotice?.(`lost the store ${location}: nothing starts until it is back`);
          lostAt ??= clock.now();
          // A server that answered with an error is worth one more try, even when closing.
          const isLastTry = isReplyError(error) ? wasClosing : this.isClosing;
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
