import type { Finding } from './findings.js';
import { Origin, type OriginOptions } from './origin.js';

const MOST_IDLE_ORIGINS = 2000;
/** How many starts all origins together remember, and one at most and at least. */
const HISTORY = { together: 100_000, most: 32_768, least: 64 };

/** The origins in use, and a bounded number of idle ones: a crawl may touch millions. */
export class Origins {
  private readonly byId = new Map<string, Origin>();
  private sweepAtSize = MOST_IDLE_ORIGINS;

  constructor(private readonly options: OriginOptions) {}

  /** The caller gives it back with `release`. */
  use(id: string, name: string, unknown: boolean): Origin {
    let origin = this.byId.get(id);
    if (!origin) {
      if (this.byId.size >= this.sweepAtSize) this.sweep();
      origin = new Origin(id, name, unknown, this.options, this.historyRoom);
      this.byId.set(id, origin);
    }
    if (origin.users++ === 0) this.options.slots.inUse += 1;
    return origin;
  }

  release(origin: Origin): void {
    if (--origin.users === 0) this.options.slots.inUse -= 1;
  }

  findings(most: number): Finding[] {
    const findings: Finding[] = [];
    for (const origin of this.byId.values()) {
      const finding = origin.finding;
      if (finding && findings.push(finding) >= most) break;
    }
    return findings;
  }

  /** Tells the other processes what is yet to be told. */
  saveAll(): void {
    for (const origin of this.byId.values()) origin.saveAll();
  }

  private readonly historyRoom = (): number =>
    Math.max(HISTORY.least, Math.min(HISTORY.most, Math.floor(HISTORY.together / this.byId.size)));

  private sweep(): void {
    for (const [id, origin] of this.byId) {
      if (origin.users === 0 && !origin.remembers) this.byId.delete(id);
    }
    this.sweepAtSize = 2 * this.byId.size + MOST_IDLE_ORIGINS;
  }
}
