// Finds which of the user's limits allow bursts. A server may accept such a limit on average and still refuse its
// bursts. The cure is to spread the same limit into an even pace.
import { burstOf, type Charge } from '../../limiter/counter.js';
import type { Reading } from '../../limiter/decide.js';
import { evenChargeFor, isServerCounter } from '../../limiter/server-counters.js';
import type { Permit } from '../../scheduler/permit.js';

/** A window longer than this is spread only if it was nearly full, since spreading it slows the run too much. */
const MAX_SPREAD_MS = 60_000;
const SMALLEST_RISKY_BURST = 8;

export function isNearlyFull({ counter }: Charge, reading: Reading | undefined): boolean {
  return (reading?.used ?? 0) >= 0.8 * burstOf(counter);
}

function allowsBurst({ counter, cost }: Charge): boolean {
  return cost > 0 && counter.kind !== 'pause' && !isServerCounter(counter) && burstOf(counter) > cost;
}

/** The charges of a permit whose limits allow bursts, and are worth spreading into an even pace. */
export function burstCharges({ charges, readings }: Permit): Charge[] {
  const paced = charges.filter(({ counter }) => counter.kind === 'gap' && counter.size === 1);
  return charges.filter((charge, index) => {
    const { counter } = charge;
    if (!allowsBurst(charge) || paced.some((each) => each.counter.limit === counter.limit)) return false;
    return counter.periodMs <= MAX_SPREAD_MS || isNearlyFull(charge, readings[index]);
  });
}

/** The period of a window limit that this permit has just filled, if any. Small windows are ignored. */
export function filledWindowMs({ charges, readings }: Permit): number | undefined {
  return charges.find(
    (charge, index) =>
      (readings[index]?.used ?? 0) + charge.cost > charge.counter.count &&
      allowsBurst(charge) &&
      charge.counter.count >= SMALLEST_RISKY_BURST * charge.cost &&
      charge.counter.kind !== 'bucket',
  )?.counter.periodMs;
}

/** Extra charges that enforce an even pace for those `given` charges whose limit's text is in `limits`. */
export function spreadCharges(given: readonly Charge[], limits: ReadonlySet<string>): Charge[] {
  return given.filter(({ counter }) => counter.kind !== 'gap' && limits.has(counter.limit)).map(evenChargeFor);
}
