import { formatRate } from '../support/text.js';
import { Origin, type OriginOptions } from './origin.js';

const MOST_IDLE_ORIGINS = 2000;
const ROUND_WINDOWS = [
  ['s', 1],
  ['min', 60],
  ['15m', 900],
  ['h', 3600],
  ['day', 86_400],
] as const;

/** What was learnt of an origin, and the flag that would say so next time. */
export interface Finding {
  name: string;
  perSecond: number;
  rate: string;
  flag: '--rate' | '--limit';
}

function findingOf({ name, learner, quotas }: Origin): Finding | undefined {
  if (learner.settledPace) {
    const perSecond = learner.settledPace * 1000;
    return { name, perSecond, rate: formatRate(perSecond, Math.floor), flag: '--rate' };
  }
  if (!quotas.announced) return undefined;
  const { limit, windowMs } = quotas.announced;
  // A window that was worked out from a timestamp can be a second too long.
  const seconds = Math.round(windowMs / 100) / 10;
  const round = ROUND_WINDOWS.find(([, length]) => (length > 1 ? Math.abs(seconds - length) <= 1 : seconds === 1));
  return {
    name,
    perSecond: (limit * 1000) / windowMs,
    rate: `${limit}/${round?.[0] ?? `${seconds}s`}`,
    flag: '--limit',
  };
}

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
      origin = new Origin(id, name, unknown, this.options);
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
      const finding = findingOf(origin);
      if (finding && findings.push(finding) >= most) break;
    }
    return findings;
  }

  private sweep(): void {
    for (const [id, origin] of this.byId) {
      if (origin.users === 0 && !origin.remembers) this.byId.delete(id);
    }
    this.sweepAtSize = 2 * this.byId.size + MOST_IDLE_ORIGINS;
  }
}
