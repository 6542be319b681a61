import { type Charge, describeCounter } from './counter.js';
import { decide, type Ledger } from './decide.js';

/** How long a list of starts must take. Each counter runs on a timeline of its own, and the longest decides. */
export class Forecast {
  longest: { ms: number; reason: string } | undefined;
  /** How far each counter has had to wait. */
  private readonly times = new Map<string, number>();

  /** `ledger` is a copy, which this uses up. */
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
