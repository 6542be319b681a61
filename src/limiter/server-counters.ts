import { type Charge, type Counter, isOnGrid, renamed } from './counter.js';

/** No id of a user's limit has this in its second part, which is a period. */
const SERVERS = '|server|';
/** Goes before the id of the limit that an even pace is for. */
export const EVEN_PREFIX = 'gap|even|';
const MARGIN_SHARE = 0.05;
const LONGEST_MARGIN_MS = 2000;

/** Whether it holds what a server announced or taught, and not one of the user's limits. */
export function isServers({ id }: Counter): boolean {
  return id.includes(SERVERS);
}

/** Whether it is a gap that the user asked for, and that is timed start by start. */
export function isEvenPace({ counter }: Charge): boolean {
  return counter.kind === 'gap' && counter.size === 1 && !isOnGrid(counter) && !isServers(counter);
}

/** `scope` tells it from others of its kind, `name` is the server's, and `text` says what it allows. */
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
  return { counter, cost: 1, marginMs: kind === 'gap' ? 0 : Math.min(LONGEST_MARGIN_MS, 4 * MARGIN_SHARE * periodMs) };
}

/** The even pace of a window or a bucket. */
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
    marginMs: Math.min(LONGEST_MARGIN_MS, (MARGIN_SHARE * cost * gap.periodMs) / gap.count),
  };
}
