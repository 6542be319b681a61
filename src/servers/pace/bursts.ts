// What the user's limits say about bursts. A server may keep such a limit on average, and still refuse its bursts.
import { burstOf, type Charge } from '../../limiter/counter.js';
import type { Reading } from '../../limiter/decide.js';
import { evenChargeFor, isServers } from '../../limiter/server-counters.js';
import type { Permit } from '../../scheduler/permit.js';

/** Spreading a longer window is too slow a cure, unless that window was nearly full. */
const LONGEST_SPREAD_MS = 60_000;
const SMALLEST_RISKY_BURST = 8;

export function isNearlyFull({ counter }: Charge, reading: Reading | undefined): boolean {
  return (reading?.used ?? 0) >= 0.8 * burstOf(counter);
}

function allowsBurst({ counter, cost }: Charge): boolean {
  return cost > 0 && counter.kind !== 'pause' && !isServers(counter) && burstOf(counter) > cost;
}

/** The charges of the limits that let this start go in a burst, and that are worth spreading evenly. */
export function burstCharges({ charges, readings }: Permit): Charge[] {
  const paced = charges.filter(({ counter }) => counter.kind === 'gap' && counter.size === 1);
  return charges.filter((charge, index) => {
    const { counter } = charge;
    if (!allowsBurst(charge) || paced.some((each) => each.counter.limit === counter.limit)) return false;
    return counter.periodMs <= LONGEST_SPREAD_MS || isNearlyFull(charge, readings[index]);
  });
}

/** The period of a window that this start fills. */
export function filledWindowMs({ charges, readings }: Permit): number | undefined {
  return charges.find(
    (charge, index) =>
      (readings[index]?.used ?? 0) + charge.cost > charge.counter.count &&
      allowsBurst(charge) &&
      charge.counter.count >= SMALLEST_RISKY_BURST * charge.cost &&
      charge.counter.kind !== 'bucket',
  )?.counter.periodMs;
}

/** The charges that keep these of the given limits as an even pace. */
export function spreadCharges(given: readonly Charge[], limits: ReadonlySet<string>): Charge[] {
  return given.filter(({ counter }) => counter.kind !== 'gap' && limits.has(counter.limit)).map(evenChargeFor);
}
