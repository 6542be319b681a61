import { formatRate } from '../support/text.js';

const PERIODS: Readonly<Record<number, string>> = { 1: 's', 60: 'min', 900: '15m', 3600: 'h', 86400: 'day' };

/** Writes `count` per `windowMs` in the syntax of `--limit`, such as `60/min`. */
export function describeWindow(count: number, windowMs: number): string {
  const seconds = Math.round(windowMs / 100) / 10;
  if (!Number.isInteger(count) || seconds < 1) return formatRate((1000 * count) / windowMs, Math.floor);
  return `${count}/${PERIODS[seconds] ?? `${seconds}s`}`;
}
