import type { ByteProgress } from '../job/download-totals.js';

const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];

/** The progress and speed of a run's downloads. */
export interface Bytes extends ByteProgress {
  perSecond: number;
}

/** Formats a size with at most three digits. 999.5 and 99.95 are the values that would round up to a fourth. */
function formatBytes(bytes: number): string {
  let [count, unit] = [bytes, 0];
  for (; count >= 999.5 && unit < UNITS.length - 1; unit++) count /= 1024;
  return `${count < 99.95 && unit > 0 ? count.toFixed(1) : Math.round(count)} ${UNITS[unit]}`;
}

export function sizeText({ size, total }: ByteProgress): string {
  return `${formatBytes(size)}${total === undefined ? '' : ` of ${formatBytes(total)}`}`;
}

export function speedText({ perSecond }: Bytes): string {
  return `${formatBytes(perSecond)}/s`;
}
