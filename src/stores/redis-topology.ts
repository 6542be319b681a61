import type { Work } from './redis-links.js';

/** Which server has a budget. It tries once: `RedisConnection` waits and tries again. */
export interface Topology {
  /** Fails if nothing answers at the address that was given. */
  connect(): Promise<void>;
  /** `work` sends one command, on keys of that budget. */
  onOwner<T>(name: string, work: Work<T>): Promise<T>;
  /** On every server that may have keys: of the named budget, or of any. */
  onEach<T>(name: string | undefined, work: Work<T>): Promise<T[]>;
  close(): void;
}
