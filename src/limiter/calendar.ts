import { type CalendarUnit, canonicalZone, offsetsAround } from '../support/calendar.js';
import { wallNow } from '../support/clock.js';
import { quote, suggestion } from '../support/text.js';

/** The calendar that a limit's windows follow, such as days in America/Los_Angeles. */
export interface Calendar {
  unit: CalendarUnit;
  zone: string;
}

export interface CounterCalendar extends Calendar {
  /** How far the server's clock may be from ours, in either direction. */
  skewMs: number;
}

/** The month's length is only for estimates and messages. Real windows follow the calendar. */
export const UNIT_MS: Readonly<Record<CalendarUnit, number>> = {
  minute: 60_000,
  hour: 3_600_000,
  day: 86_400_000,
  month: 30 * 86_400_000,
};

/**
 * A store's time below this is not an epoch time. The memory store's clock counts from the start of the process, and
 * would need 31 years to reach it.
 */
const EARLIEST_EPOCH_MS = 1e12;

/**
 * What to add to a store's time to get epoch milliseconds. It is computed on every call, since a monotonic clock stops
 * while the machine sleeps.
 */
export function epochOffsetMs(storeNow: number): number {
  return storeNow >= EARLIEST_EPOCH_MS ? 0 : wallNow() - performance.now();
}

/** The calendar of a counter. Redis has no time zones, so the JSON form includes the zone's UTC offsets. */
export function counterCalendar({ unit, zone }: Calendar, skewMs: number): CounterCalendar {
  const toJSON = (): object => ({ unit, zone, skewMs, offsets: offsetsAround(zone, Date.now()) });
  return Object.defineProperty({ unit, zone, skewMs }, 'toJSON', { value: toJSON });
}

/**
 * The canonical name of a time zone, or undefined if there is none. Abbreviations are rejected because they mislead:
 * Node takes BST for Bangladesh, and EST for a place with no summer time.
 */
export function zoneNamed(name: string): string | undefined {
  return /^(?!utc|gmt)[a-z]{3}$|^[^a-z]/i.test(name) ? undefined : canonicalZone(name);
}

/** The error message for a name that is not a time zone. */
export function unknownZone(name: string): string {
  const zones = Intl.supportedValuesOf('timeZone');
  const ofCity = zones.find((zone) => zone.toLowerCase().endsWith(`/${name.toLowerCase().replaceAll(' ', '_')}`));
  const hint = ofCity ? ` Did you mean "${ofCity}"?` : suggestion(name, zones);
  return `${quote(name)} is not the name of a time zone. Write one like calendar=America/Los_Angeles, or calendar alone for UTC.${hint}`;
}
