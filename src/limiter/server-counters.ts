// Counters that the user did not give: limits that a server announced or that were inferred from its refusals, and even
// paces for limits whose bursts it refused.

import { type Charge, type Counter, isOnGrid, renamed } from './counter.js';

/**
 * Marks the id of a server's counter. In the id of a user's limit, the second part is a period, so the two can't
 * collide.
 */
const SERVERS = '|server|';
/** The id of an even pace is this prefix plus the id of the limit that it spreads. */
export const EVEN_PREFIX = 'gap|even|';
const MARGIN_SHARE = 0.05;
const MAX_MARGIN_MS = 2000;

/**
 * Whether a counter is for a limit that a server announced or that was inferred, and not for one of the user's limits.
 */
export function isServerCounter({ id }: Counter): boolean {
  return id.includes(SERVERS);
}

/** Whether a charge is for a user's `--rate` with no burst, whose starts are timed one by one. */
export function isEvenPace({ counter }: Charge): boolean {
  return counter.kind === 'gap' && counter.size === 1 && !isOnGrid(counter) && !isServerCounter(counter);
}

/**
 * A charge for a server's limit. `scope` makes its id unique, `name` is the server's, and `text` describes the limit in
 * messages.
 */
export function serverCharge(
  kind: Counter['kind'],
  { scope, name, text }: { scope: string; name: string; text: string },
  count: number,
  periodMs: number,
): Charge {
  const size = kind === 'bucket' ? count : 1;
  const counter: Counter = {
    id: `${kind}${SERVERS}${scope}`,
    kind,
    count,
    periodMs,
    size,
    graceMs: 0,
    limit: text,
    key: name,
    label: '',
  };
  return { counter, cost: 1, marginMs: kind === 'gap' ? 0 : Math.min(MAX_MARGIN_MS, 4 * MARGIN_SHARE * periodMs) };
}

/** A charge that spreads a window or a bucket into an even pace of the same average rate. */
export function evenChargeFor({ counter, cost }: Charge): Charge {
  const gap: Counter = {
    ...renamed(counter, (id) => EVEN_PREFIX + id),
    kind: 'gap',
    size: 1,
    graceMs: 0,
    calendar: undefined,
  };
  return {
    counter: gap,
    cost,
    marginMs: Math.min(MAX_MARGIN_MS, (MARGIN_SHARE * cost * gap.periodMs) / gap.count),
  };
}
