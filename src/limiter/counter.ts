import { type CounterCalendar, counterCalendar } from './calendar.js';
import type { Limit } from './limit.js';
import { isDigestKey } from './stored-key.js';

/**
 * What a store keeps count of, for one limit and one key. A `--rate` has two: the `gap` between starts, and a
 * `sliding` window. A `pause` holds a wait that a server asked for.
 */
export interface Counter {
  /** Leaves out the count, so that changing N keeps the history. */
  id: string;
  kind: 'sliding' | 'fixed' | 'bucket' | 'gap' | 'pause';
  count: number;
  periodMs: number;
  size: number;
  /** How late a start may be and still be made up for. See `isOnGrid`. */
  graceMs: number;
  /** The limit as written, and the value of its `per=`: for messages and `status`. */
  limit: string;
  key: string;
  label: string;
  /** For a `fixed` window that follows the calendar. */
  calendar?: CounterCalendar;
  /**
   * Its id with the other form of its key, and the key's digest. A store that has a tally only under that id counts
   * there, so that a key has one history. The alias itself is never stored.
   */
  alias?: { id: string; key: string };
}

export interface Charge {
  counter: Counter;
  cost: number;
  /** The start counts from this long after now, until a correction says otherwise. */
  marginMs: number;
}

export interface Timing {
  /** `--margin`, where it was given. */
  marginMs?: number;
  /** Keep every pace to a drift-free grid. */
  grid?: boolean;
}

const MARGIN_SHARE = 0.05;
const LONGEST_MARGIN_MS = 2000;
/** Timers can't hold a shorter gap, so such a pace goes in small batches on a grid. */
export const SHORTEST_TIMED_GAP_MS = 4;
const GRID_GRACE_MS = 20;

function defaultMarginMs({ kind, count, periodMs, size }: Counter, cost: number): number {
  const unitMs = periodMs / count;
  if (kind === 'sliding' || kind === 'fixed') return MARGIN_SHARE * periodMs;
  // What may go back to back can absorb the window's margin without slowing the steady pace.
  const absorbedMs = Math.min((size - 1) * unitMs, MARGIN_SHARE * Math.max(periodMs, size * unitMs));
  return Math.max(MARGIN_SHARE * cost * unitMs, absorbedMs);
}

export function chargesFor(limit: Limit, key: string, cost: number, timing: Timing, otherKey?: string): Charge[] {
  const { count, periodMs, size, text, label = '' } = limit;
  const unit = typeof limit.cost === 'string' ? limit.cost : (limit.settle ?? '');
  const identity = [periodMs, unit, label, limit.scope ?? '', limit.per ?? ''].map(encodePart).join('|');
  const onGrid = timing.grid || (periodMs / count) * Math.max(1, cost) < SHORTEST_TIMED_GAP_MS;
  const kinds = limit.kind === 'pace' ? (['gap', 'sliding'] as const) : [limit.kind];

  return kinds.map((kind): Charge => {
    const graceMs = kind === 'gap' && onGrid ? GRID_GRACE_MS : 0;
    const start = `${limit.calendar ? `calendar:${limit.calendar.zone}` : kind}|${identity}|`;
    const counter: Counter = {
      id: start + encodePart(key),
      kind,
      count,
      periodMs,
      size,
      graceMs,
      limit: text,
      key,
      label,
    };
    const marginMs = timing.marginMs ?? Math.min(LONGEST_MARGIN_MS, defaultMarginMs(counter, cost));
    if (limit.calendar) counter.calendar = counterCalendar(limit.calendar, marginMs);
    if (otherKey !== undefined)
      counter.alias = { id: start + encodePart(otherKey), key: isDigestKey(key) ? key : otherKey };
    return { counter, cost, marginMs: isOnGrid(counter) ? 0 : marginMs };
  });
}

function encodePart(part: string | number): string {
  return String(part).replace(/[%|]/g, encodeURIComponent);
}

/** A copy with a history of its own, under an id that is made of the old one. */
export function renamed(counter: Counter, idFor: (id: string) => string): Counter {
  const { id, alias } = counter;
  return { ...counter, id: idFor(id), ...(alias && { alias: { ...alias, id: idFor(alias.id) } }) };
}

/** `origin` is its id, and `name` what messages call it. */
export function pauseCounter(origin: string, name: string): Counter {
  return {
    id: `pause|${origin}`,
    kind: 'pause',
    count: 1,
    periodMs: 1,
    size: 1,
    graceMs: 0,
    limit: 'pause',
    key: name,
    label: '',
  };
}

/** Two limits with one id share a history, which must be charged once: the stricter stands for both. */
export function withoutTwins(charges: readonly Charge[]): Charge[] {
  const share = ({ cost, counter }: Charge): number => cost / counter.count;
  const reserve = ({ cost, counter }: Charge): number => counter.size / cost;
  const byId = new Map<string, Charge>();
  for (const charge of charges) {
    const { id } = charge.counter;
    const twin = byId.get(id) ?? charge;
    const isStricter =
      share(charge) > share(twin) || (share(charge) === share(twin) && reserve(charge) < reserve(twin));
    const [stricter, other] = isStricter ? [charge, twin] : [twin, charge];
    byId.set(id, stricter);
    // A faster bucket that is smaller still binds a burst, so it keeps a history of its own.
    if (refills(other.counter) && reserve(other) < reserve(stricter)) {
      const counter = renamed(other.counter, (shared) => `${shared}|${other.counter.count}|${other.counter.size}`);
      byId.set(counter.id, { ...other, counter });
    }
  }
  return [...byId.values()];
}

/** A gap on a grid counts from when each start was due, so it never drifts. It has no margin, and takes no correction. */
export function isOnGrid({ graceMs }: Counter): boolean {
  return graceMs > 0;
}

/** Whether it refills steadily. The other kinds count in windows. */
export function refills({ kind }: Counter): boolean {
  return kind === 'bucket' || kind === 'gap';
}

/** How much may go back to back. */
export function burstOf(counter: Counter): number {
  return refills(counter) ? counter.size : counter.count;
}

export function describeCounter({ limit, key }: Counter): string {
  return key ? `${limit} for ${key}` : limit;
}
