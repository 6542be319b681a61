import type { Attempt } from '../job/attempt.js';
import type { Task } from '../job/job.js';
import { NOT_SENT, type Result } from '../job/result.js';
import { causeOfFailure } from '../retry/health-signal.js';
import { formatCount, shorten } from '../support/text.js';

const ALWAYS_SHOWN = 10;
const REMINDER_MS = 30_000;
const MAX_CAUSES = 10_000;
const MAX_IN_SUMMARY = 5;

export function causeOfAttempt(attempt: Attempt, task: Task | undefined): string {
  const cause = causeOfFailure(attempt);
  return cause && task?.kind === 'http' && !cause.startsWith('ended') ? `${cause} from ${task.host}` : cause;
}

export function causeOfResult({ attempt, task, wait, error = '' }: Result): string {
  if (wait) return wait.cause === 'limit' ? `over ${wait.reason}` : wait.reason;
  if (attempt?.error === undefined || error.startsWith(NOT_SENT)) return error;
  return causeOfAttempt(attempt, task);
}

/**
 * Counts failures by cause and limits how many of each are printed, so that a thousand alike don't hide a different
 * one.
 */
export class FailureCounter {
  private readonly counts = new Map<string, { count: number; saidAt: number }>();

  /**
   * Counts a failure, and returns whether to print it. If not, `reminder` is a running total to print when one is due.
   */
  note(result: Result, now: number): { isShown: boolean; reminder?: string } {
    const cause = shorten(causeOfResult(result), 200);
    const entry = this.counts.get(cause) ?? { count: 0, saidAt: now };
    if (this.counts.size < MAX_CAUSES) this.counts.set(cause, entry);
    entry.count += 1;
    if (entry.count <= ALWAYS_SHOWN) return { isShown: true };
    const isFirstHidden = entry.count === ALWAYS_SHOWN + 1;
    if (!isFirstHidden && now - entry.saidAt < REMINDER_MS) return { isShown: false };
    entry.saidAt = now;
    const hint = isFirstHidden ? '; more are only counted. -v, --json and --failed have every one' : '';
    return { isShown: false, reminder: `so far ${formatCount(entry.count)} × ${cause}${hint}` };
  }

  /** Totals for the causes that had unprinted failures, the most common first. */
  totals(): string[] {
    return [...this.counts]
      .filter(([, { count }]) => count > ALWAYS_SHOWN)
      .sort(([, a], [, b]) => b.count - a.count)
      .slice(0, MAX_IN_SUMMARY)
      .map(([cause, { count }]) => `${formatCount(count)} × ${cause}`);
  }
}
