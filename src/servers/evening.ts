import { burstOf, type Charge } from '../limiter/counter.js';
import { evenChargeFor, isServers } from '../limiter/server-counters.js';
import type { Permit } from '../scheduler/permit.js';

/** Spreading a longer window is too slow a cure, unless that window was nearly full. */
const LONGEST_SPREAD_MS = 60_000;

const SMALLEST_RISKY_BURST = 8;

function allowsBurst({ counter, cost }: Charge): boolean {
  return cost > 0 && counter.kind !== 'pause' && !isServers(counter) && burstOf(counter) > cost;
}

function isNearlyFull({ charges, readings }: Permit, index: number): boolean {
  return (readings[index]?.used ?? 0) >= 0.8 * burstOf((charges[index] as Charge).counter);
}

/** A server may keep a given limit and still refuse its bursts. Such a limit is spread evenly from then on. */
export class Evening {
  /** The limits, as they were written. */
  readonly limits = new Set<string>();
  private hasFilled = false;

  /** Whether that is a new cure for this refusal. */
  beginFor(permit: Permit): boolean {
    const { size } = this.limits;
    const paced = permit.charges
      .filter(({ counter }) => counter.kind === 'gap' && counter.size === 1)
      .map(({ counter }) => counter.limit);
    permit.charges.forEach((charge, index) => {
      const { limit, periodMs } = charge.counter;
      if (
        allowsBurst(charge) &&
        !paced.includes(limit) &&
        (periodMs <= LONGEST_SPREAD_MS || isNearlyFull(permit, index))
      )
        this.limits.add(limit);
    });
    return this.limits.size > size;
  }

  /** The period of a window that this start is the first to fill, once only. */
  firstFilledMs({ charges, readings }: Permit): number | undefined {
    if (this.hasFilled) return undefined;
    const filled = charges.find(
      (charge, index) =>
        allowsBurst(charge) &&
        charge.counter.count >= SMALLEST_RISKY_BURST * charge.cost &&
        (readings[index]?.used ?? 0) + charge.cost > charge.counter.count &&
        charge.counter.kind !== 'bucket',
    );
    this.hasFilled = filled !== undefined;
    return filled?.counter.periodMs;
  }

  chargesFor(given: readonly Charge[]): Charge[] {
    if (this.limits.size === 0) return [];
    const spread = given.filter(({ counter }) => counter.kind !== 'gap' && this.limits.has(counter.limit));
    return spread.map(evenChargeFor);
  }
}
