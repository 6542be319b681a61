import type { DiscoveredLimit } from '../servers/discovered-limit.js';
import { formatCount, formatDuration, formatRate, plural } from '../support/text.js';
import { adviceOf, countsOf } from './frame.js';
import type { Progress } from './progress.js';
import { countdown } from './waiting.js';

export interface SummaryOptions {
  now: number;
  /** Why the run stopped early, if it did. */
  stoppedBy?: string;
  discoveredLimits: readonly DiscoveredLimit[];
  /** Any other messages for the user. */
  notes: readonly string[];
}

export function comeBack(waitMs: number): string {
  const at = new Date(Math.ceil((Date.now() + Math.max(0, waitMs)) / 1000) * 1000);
  return `come back in ${countdown(waitMs)}, at ${at.toISOString().replace('.000', '')}`;
}

function notStarted({ total, read, done }: Progress): string {
  if (total !== undefined) return `${formatCount(Math.max(0, total - done))} not started`;
  return read > done ? `at least ${formatCount(read - done)} not started` : 'the rest of the input not read';
}

/** The line that is printed at the end of a run. */
export function summaryOf(progress: Progress, { now, stoppedBy, discoveredLimits, notes }: SummaryOptions): string {
  const elapsedMs = now - progress.startedAt;
  const counts = countsOf(progress.counts).map(([, text]) => text);
  const { meanPerSecond, polled } = progress;
  const rate = meanPerSecond === undefined ? '' : ` (${formatRate(meanPerSecond)})`;
  return [
    `${counts.join(', ')} in ${formatDuration(elapsedMs)}${rate}`,
    ...(progress.accepted > 0 ? [`${formatCount(progress.accepted)} accepted`] : []),
    ...(progress.cached > 0 ? [`${formatCount(progress.cached)} from the cache`] : []),
    ...(polled?.polls ? [plural(polled.polls, 'poll')] : []),
    ...(polled?.left ? [`${formatCount(polled.left)} left pending`] : []),
    ...(stoppedBy ? [`stopped by ${stoppedBy}, ${notStarted(progress)}`] : []),
    ...(progress.comeBackAt === undefined ? [] : [comeBack(progress.comeBackAt - now)]),
    ...notes,
    ...discoveredLimits.map(adviceOf),
  ].join('; ');
}
