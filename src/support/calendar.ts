export type CalendarUnit = 'minute' | 'hour' | 'day' | 'month';

const MINUTE_MS = 60_000;
const HOUR_MS = 3_600_000;
const DAY_MS = 86_400_000;

const formats = new Map<string, Intl.DateTimeFormat>();

/** Throws a `RangeError` for a zone that does not exist. */
function formatFor(timeZone: string): Intl.DateTimeFormat {
  const format = formats.get(timeZone) ?? new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  formats.set(timeZone, format);
  return format;
}

/** How far the zone's clocks are ahead of UTC at the time `epochMs`. */
function offsetMs(zone: string, epochMs: number): number {
  // Skip `Intl` for UTC, since loading its time zones takes tens of milliseconds.
  if (zone === 'UTC') return 0;
  const [, sign, hours = 0, minutes = 0, seconds = 0] =
    /GMT([-+−])(\d+):(\d+)(?::(\d+))?/.exec(formatFor(zone).format(epochMs)) ?? [];
  return (sign === '+' ? 1 : -1) * (Number(hours) * HOUR_MS + Number(minutes) * MINUTE_MS + Number(seconds) * 1000);
}

/** The next boundary of `unit` after the local time `localMs`, ignoring any change of the clocks. */
function nextOnClock(unit: CalendarUnit, localMs: number): number {
  if (unit === 'month') return Date.UTC(new Date(localMs).getUTCFullYear(), new Date(localMs).getUTCMonth() + 1);
  const unitMs = { minute: MINUTE_MS, hour: HOUR_MS, day: DAY_MS }[unit];
  return (Math.floor(localMs / unitMs) + 1) * unitMs;
}

/**
 * Finds by bisection when the zone's UTC offset first changes after `from`. The offset at `to` must differ from that at
 * `from`.
 */
function changeBetween(zone: string, from: number, to: number): number {
  const offset = offsetMs(zone, from);
  let [before, after] = [from, to];
  while (after - before > 1) {
    const middle = Math.floor((before + after) / 2);
    if (offsetMs(zone, middle) === offset) before = middle;
    else after = middle;
  }
  return after;
}

/**
 * When the minute, hour, day or month that contains `epochMs` ends in `zone`, in epoch milliseconds. The result is
 * always later than `epochMs`. When the clocks go back, a repeated hour is a separate window, but a repeated date is
 * not.
 */
export function calendarWindowEnd(unit: CalendarUnit, zone: string, epochMs: number): number {
  const from = Math.floor(epochMs);
  const offset = offsetMs(zone, from);
  const boundary = nextOnClock(unit, from + offset);
  const end = boundary - offset;
  if (offsetMs(zone, end) === offset) return end;

  const change = changeBetween(zone, from, end);
  const shown = change + offsetMs(zone, change);
  const repeats = (unit === 'minute' || unit === 'hour') && nextOnClock(unit, shown - 1) === shown;
  return shown >= boundary || repeats ? change : calendarWindowEnd(unit, zone, change);
}

/** The canonical name of a time zone, or undefined if there is no such zone. */
export function canonicalZone(zone: string): string | undefined {
  if (zone.toUpperCase() === 'UTC') return 'UTC';
  try {
    return formatFor(zone).resolvedOptions().timeZone;
  } catch {
    return undefined;
  }
}

/** A zone's offset from UTC, and the time from which it applies. */
export type ZoneOffset = [from: number, offsetMs: number];

const OFFSETS_REACH_MS = 400 * DAY_MS;
/** No zone changes its clocks twice within this time. */
const OFFSETS_STEP_MS = 5 * DAY_MS;
const offsetTables = new Map<string, { around: number; offsets: ZoneOffset[] }>();

/** The zone's offsets in order, for more than a year either side of `epochMs`. */
export function offsetsAround(zone: string, epochMs: number): ZoneOffset[] {
  const known = offsetTables.get(zone);
  if (known && Math.abs(known.around - epochMs) < OFFSETS_STEP_MS) return known.offsets;
  const first = Math.floor(epochMs) - OFFSETS_REACH_MS;
  const offsets: ZoneOffset[] = [[first, offsetMs(zone, first)]];
  for (let at = first + OFFSETS_STEP_MS; at <= epochMs + OFFSETS_REACH_MS; at += OFFSETS_STEP_MS) {
    const offset = offsetMs(zone, at);
    if (offset !== offsets.at(-1)?.[1]) offsets.push([changeBetween(zone, at - OFFSETS_STEP_MS, at), offset]);
  }
  offsetTables.set(zone, { around: epochMs, offsets });
  return offsets;
}
