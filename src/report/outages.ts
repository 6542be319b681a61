import type { Trouble } from '../servers/health/case.js';
import type { Outage } from './figures.js';

const MOST_WATCHED = 1000;
const MOST_LISTED = 20;
/** Less is a few jobs that failed in a row. */
const SHORTEST_MS = 500;
/** After this many failed probes, the meter has called it an outage. */
const PROBES_TO_SAY = 3;

interface Suspicion {
  origin: string;
  cause: string;
  /** When its server's jobs began to be held. What starts later is a probe. */
  heldAt?: number;
  failedProbes: number;
}

/** Follows each run of failures until the engine has said whose fault it was, and keeps those that were the server's. */
export class Outages {
  count = 0;
  readonly longest: Outage[] = [];
  private readonly open = new Map<Trouble, Suspicion>();

  constructor(
    private readonly startedAt: number,
    private readonly onOutage: (outage: Outage) => void,
  ) {}

  note(trouble: Trouble, origin: string, startedAt: number, now: number, causeOf: () => string): void {
    if (trouble.topic !== 'down' || trouble.fault !== undefined) return;
    const known = this.open.get(trouble);
    if (!known && this.open.size >= MOST_WATCHED) return;
    const suspicion: Suspicion = known ?? { origin, cause: causeOf(), failedProbes: 0 };
    if (suspicion.heldAt !== undefined && startedAt >= suspicion.heldAt) suspicion.failedProbes += 1;
    if (trouble.holdsJobs) suspicion.heldAt ??= now;
    this.open.set(trouble, suspicion);
  }

  /** Closes those that are settled, or at the end all. Gives whether one is going on. */
  review(now: number, isEnd: boolean): boolean {
    let isDown = false;
    for (const [trouble, { origin, cause, heldAt, failedProbes }] of this.open) {
      const { fault, since } = trouble;
      const hasHeldJobs = heldAt !== undefined;
      const isOutage = hasHeldJobs && fault !== 'jobs' && now - since >= SHORTEST_MS;
      isDown ||= isOutage;
      if (fault === undefined && !isEnd) {
        // A crawl leaves many origins after one failure, which nothing will ever settle.
        if (!hasHeldJobs && this.open.size >= MOST_WATCHED && trouble.endedJobs >= trouble.jobs)
          this.open.delete(trouble);
        continue;
      }
      this.open.delete(trouble);
      // The last jobs of a list wait for a shorter time, and are then left to fail alone.
      const gaveUp = fault === 'hopeless' || (fault === 'jobs' && failedProbes >= PROBES_TO_SAY);
      if (isOutage || gaveUp)
        this.keep({ origin, cause, fromMs: since - this.startedAt, toMs: now - this.startedAt, gaveUp });
    }
    return isDown;
  }

  private keep(outage: Outage): void {
    this.count += 1;
    this.longest.push(outage);
    this.longest.sort((a, b) => b.toMs - b.fromMs - (a.toMs - a.fromMs)).splice(MOST_LISTED);
    this.onOutage(outage);
  }
}
