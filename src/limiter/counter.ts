import { type CounterCalendar, counterCalendar } from './calendar.js';
import type { Limit } from './limit.js';
import { isDigestKey } from './stored-key.js';

/**
 * The definition of what a store counts for one limit and one key. A `--rate` has two counters: the `gap` between
 * starts, and a `sliding` window. A `pause` counter holds a wait that a server asked for.
 */
export interface Counter {
  /** The id leaves out `count`, so that changing a limit's count keeps its history. */
  id: string;
  kind: 'sliding' | 'fixed' | 'bucket' | 'gap' | 'pause';
  count: number;
  periodMs: number;
  /** For a bucket or a gap, the largest burst. */
  size: number;
  /** How late a start may be without delaying the following ones. See `isOnGrid`. */
  graceMs: number;
  /** The limit as the user wrote it, for messages and `status`. */
  limit: string;
  /** The value of the limit's `per=`, or empty. */
  key: string;
  label: string;
  /** Set for a `fixed` window that follows the calendar. */
  calendar?: CounterCalendar;
  /**
   * A key may be stored in plain form or as a digest. `alias.id` is this counter's id with the other form, and
   * `alias.key` is the digest. If a store has a tally only under the alias, it counts there, so that a key has one
   * history. The alias itself is never stored.
   */
  alias?: { id: string; key: string };
}

/** What one start costs on one counter. */
export interface Charge {
  counter: Counter;
  cost: number;
  /**
   * The start counts as happening this long from now, to allow for its way to the server. A `Correction` can move it
   * later on.
   */
  marginMs: number;
}

export interface Timing {
  /** `--margin`, if it was given. */
  marginMs?: number;
  /** Keep every pace on a fixed schedule that does not drift. See `isOnGrid`. */
  grid?: boolean;
}

const MARGIN_SHARE = 0.05;
const MAX_MARGIN_MS = 2000;
/** Timers can't keep a shorter gap, so a faster pace is sent in small batches on a fixed schedule. */
export const MIN_TIMED_GAP_MS = 4;
const GRID_GRACE_MS = 20;

function defaultMarginMs({ kind, count, periodMs, size }: Counter, cost: number): number {
  const unitMs = periodMs / count;
  if (kind === 'sliding' || kind === 'fixed') return MARGIN_SHARE * periodMs;
  // A bucket that allows bursts can absorb a window's margin without slowing the steady pace.
  const absorbedMs = Math.min((size - 1) * unitMs, MARGIN_SHARE * Math.max(periodMs, size * unitMs));
  return Math.max(MARGIN_SHARE * cost * unitMs, absorbedMs);
}

/**
 * The charges for one start under a limit. `key` is the value of its `per=`, and `otherKey` that value's other stored
 * form.
 */
export function chargesFor(limit: Limit, key: string, cost: number, timing: Timing, otherKey?: string): Charge[] {
  const { count, periodMs, size, text, label = '' } = limit;
  const unit = typeof limit.cost === 'string' ? limit.cost : (limit.settle ?? '');
  const identity = [periodMs, unit, label, limit.scope ?? '', limit.per ?? ''].map(encodePart).join('|');
  const onGrid = timing.grid || (periodMs / count) * Math.max(1, cost) < MIN_TIMED_GAP_MS;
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
    const marginMs = timing.marginMs ?? Math.min(MAX_MARGIN_MS, defaultMarginMs(counter, cost));
    if (limit.calendar) counter.calendar = counterCalendar(limit.calendar, marginMs);
    if (otherKey !== undefined)
      counter.alias = { id: start + encodePart(otherKey), key: isDigestKey(key) ? key : otherKey };
    return { counter, cost, marginMs: isOnGrid(counter) ? 0 : marginMs };
  });
}

function encodePart(part: string | number): string {
  return String(part).replace(/[%|]/g, encodeURIComponent);
}

/** A copy of a counter with a separate history, under an id that is derived from the old one. */
export function renamed(counter: Counter, idFor: (id: string) => string): Counter {
  const { id, alias } = counter;
  return { ...counter, id: idFor(id), ...(alias && { alias: { ...alias, id: idFor(alias.id) } }) };
}

/** The counter that holds a server's pauses. `origin` is the server's id, and `name` is what messages call it. */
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

/**
 * Removes charges with duplicate ids. Two limits with the same id share a history, which must be charged only once, so
 * the stricter limit is kept.
 */
export function withoutDuplicates(charges: readonly Charge[]): Charge[] {
  const share = ({ cost, counter }: Charge): number => cost / counter.count;
  const reserve = ({ cost, counter }: Charge): number => counter.size / cost;
  const byId = new Map<string, Charge>();
  for (const charge of charges) {
    const { id } = charge.counter;
    const duplicate = byId.get(id) ?? charge;
    const isStricter =
      share(charge) > share(duplicate) || (share(charge) === share(duplicate) && reserve(charge) < reserve(duplicate));
    const [stricter, other] = isStricter ? [charge, duplicate] : [duplicate, charge];
    byId.set(id, stricter);
    // A bucket that is faster but smaller still restricts bursts, so it is kept with a separate history.
    if (refills(other.counter) && reserve(other) < reserve(stricter)) {
      const counter = renamed(other.counter, (shared) => `${shared}|${other.counter.count}|${other.counter.size}`);
      byId.set(counter.id, { ...other, counter });
    }
  }
  return [...byId.values()];
}

/**
 * Whether a gap keeps a fixed schedule (a grid). It counts from when each start was due, so it never drifts. It has no
 * margin, and is never corrected.
 */
export function isOnGrid({ graceMs }: Counter): boolean {
  return graceMs > 0;
}

/** Whether the counter refills steadily. The other kinds count in windows. */
export function refills({ kind }: Counter): boolean {
  return kind === 'bucket' || kind === 'gap';
}

/** The largest burst that a counter allows. */
export function burstOf(counter: Counter): number {
  return refills(counter) ? counter.size : counter.count;
}

export function describeCounter({ limit, key }: Counter): string {
  return key ? `${limit} for ${key}` : limit;
}
