import type { FailureStreak } from '../servers/health/job-health.js';
import type { Outage } from './report-data.js';

const MAX_TRACKED = 1000;
const MAX_LISTED = 20;
/** The shortest outage that is reported. Anything shorter is just a few jobs that failed in a row. */
const MIN_OUTAGE_MS = 500;
/** After this many failed health probes, the meter has reported an outage. */
const PROBES_FOR_OUTAGE = 3;

interface SuspectedOutage {
  origin: string;
  cause: string;
  /** When the server's jobs began to be held back. Any attempt that starts later is a health probe. */
  heldAt?: number;
  failedProbes: number;
}

/**
 * Collects server outages for the report. It tracks each streak of failures until the engine has decided whether the
 * server or the jobs were at fault, and keeps the streaks that were the server's.
 */
export class OutageTracker {
  count = 0;
  readonly longest: Outage[] = [];
  private readonly open = new Map<FailureStreak, SuspectedOutage>();

  constructor(
    private readonly startedAt: number,
    private readonly onOutage: (outage: Outage) => void,
  ) {}

  note(streak: FailureStreak, origin: string, startedAt: number, now: number, causeOf: () => string): void {
    if (streak.failureKind !== 'down' || streak.fault !== undefined) return;
    const known = this.open.get(streak);
    if (!known && this.open.size >= MAX_TRACKED) return;
    const suspected: SuspectedOutage = known ?? { origin, cause: causeOf(), failedProbes: 0 };
    if (suspected.heldAt !== undefined && startedAt >= suspected.heldAt) suspected.failedProbes += 1;
    if (streak.holdsJobs) suspected.heldAt ??= now;
    this.open.set(streak, suspected);
  }

  /** Closes the streaks whose cause is known, or all of them if `isEnd`. Returns whether an outage is in progress. */
  review(now: number, isEnd: boolean): boolean {
    let isDown = false;
    for (const [streak, { origin, cause, heldAt, failedProbes }] of this.open) {
      const { fault, since } = streak;
      const hasHeldJobs = heldAt !== undefined;
      const isOutage = hasHeldJobs && fault !== 'jobs' && now - since >= MIN_OUTAGE_MS;
      isDown ||= isOutage;
      if (fault === undefined && !isEnd) {
        // Free the space: a crawl leaves many origins after one failure, whose cause will never be decided.
        if (!hasHeldJobs && this.open.size >= MAX_TRACKED && streak.endedJobs >= streak.jobs) this.open.delete(streak);
        continue;
      }
      this.open.delete(streak);
      // A list's last jobs get a shorter wait for a server, and then fail as if they were at fault. Report that as
      // giving up too.
      const gaveUp = fault === 'hopeless' || (fault === 'jobs' && failedProbes >= PROBES_FOR_OUTAGE);
      if (isOutage || gaveUp)
        this.keep({ origin, cause, fromMs: since - this.startedAt, toMs: now - this.startedAt, gaveUp });
    }
    return isDown;
  }

  private keep(outage: Outage): void {
    this.count += 1;
    this.longest.push(outage);
    this.longest.sort((a, b) => b.toMs - b.fromMs - (a.toMs - a.fromMs)).splice(MAX_LISTED);
    this.onOutage(outage);
  }
}
