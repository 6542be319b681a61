import type { Work } from './redis-pool.js';

/**
 * Finds the Redis server that holds a budget. Each method tries once: `RedisConnection` does the waiting and retrying.
 */
export interface Topology {
  /** Fails if nothing answers at the address that was given. */
  connect(): Promise<void>;
  /** Runs `work` on the server that holds the budget `name`. `work` must send one command, on keys of that budget. */
  onOwner<T>(name: string, work: Work<T>): Promise<T>;
  /** Runs `work` on every server that may hold keys of the budget `name`, or of any budget. */
  onEach<T>(name: string | undefined, work: Work<T>): Promise<T[]>;
  close(): void;
}
