import type { DiscoveredLimit } from './discovered-limit.js';
import { Origin, type OriginOptions } from './origin.js';

const MAX_IDLE_ORIGINS = 2000;
/** How many requests a `StartHistory` may remember. The origins share `together`, and each gets `least` to `most`. */
const HISTORY = { together: 100_000, most: 32_768, least: 64 };

/**
 * The registry of `Origin` objects. It keeps all that are in use, but evicts idle ones that have nothing worth keeping,
 * since a crawl may touch millions.
 */
export class Origins {
  private readonly byId = new Map<string, Origin>();
  private sweepAtSize = MAX_IDLE_ORIGINS;

  constructor(private readonly options: OriginOptions) {}

  /** Returns the origin with this id, creating it if needed. The caller must `release` it. */
  use(id: string, name: string, hasNoGivenLimit: boolean): Origin {
    let origin = this.byId.get(id);
    if (!origin) {
      if (this.byId.size >= this.sweepAtSize) this.sweep();
      origin = new Origin(id, name, hasNoGivenLimit, this.options, this.historyRoom);
      this.byId.set(id, origin);
    }
    if (origin.users++ === 0) this.options.slots.inUse += 1;
    return origin;
  }

  release(origin: Origin): void {
    if (--origin.users === 0) this.options.slots.inUse -= 1;
  }

  /** The limits discovered so far, for up to `most` origins. */
  discoveredLimits(most: number): DiscoveredLimit[] {
    const limits: DiscoveredLimit[] = [];
    for (const origin of this.byId.values()) {
      const limit = origin.discoveredLimit;
      if (limit && limits.push(limit) >= most) break;
    }
    return limits;
  }

  /** Writes every origin's unsaved notes to the shared store, for other processes and later runs. */
  saveAll(): void {
    for (const origin of this.byId.values()) origin.saveAll();
  }

  private readonly historyRoom = (): number =>
    Math.max(HISTORY.least, Math.min(HISTORY.most, Math.floor(HISTORY.together / this.byId.size)));

  private sweep(): void {
    for (const [id, origin] of this.byId) {
      if (origin.users === 0 && !origin.isWorthKeeping) this.byId.delete(id);
    }
    this.sweepAtSize = 2 * this.byId.size + MAX_IDLE_ORIGINS;
  }
}
