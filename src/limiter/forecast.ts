import { type Charge, describeCounter } from './counter.js';
import { decide, type Ledger } from './decide.js';

/**
 * Computes the least time that a list of starts must take under its limits. Each counter is simulated on a timeline of
 * its own, and the longest timeline is the result.
 */
export class Forecast {
  longest: { ms: number; reason: string } | undefined;
  /** The simulated time that each counter has reached, by its id. */
  private readonly times = new Map<string, number>();

  /** `ledger` must be a copy, since the simulation charges it. */
  constructor(
    private readonly ledger: Ledger,
    private readonly startAt: number,
  ) {}

  add(charges: readonly Charge[]): void {
    for (const charge of charges) {
      const { counter } = charge;
      let now = this.times.get(counter.id) ?? this.startAt;
      for (;;) {
        const waitMs = decide(this.ledger, { charges: [charge], corrections: [], pauses: [] }, now).readings[0]?.waitMs;
        if (!waitMs) break;
        now += waitMs;
        this.times.set(counter.id, now);
      }
      const ms = now - this.startAt;
      if (ms > (this.longest?.ms ?? 0))
        this.longest = {
          ms,
          reason: counter.kind === 'pause' ? `a pause that ${counter.key} asked for` : describeCounter(counter),
        };
    }
  }
}
