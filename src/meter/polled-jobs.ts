import type { Result } from '../job/result.js';

/** Counts the jobs that have been submitted and are waited for. */
export class PolledJobs {
  pending = 0;
  mostPending = 0;
  polls = 0;
  /** How many jobs were still pending when the run gave up on them. */
  left = 0;
  private readonly finished = { jobs: 0, ms: 0, polls: 0 };

  /** `mostJobs` is how many may be pending at once. */
  constructor(readonly mostJobs: number) {}

  /** How long a job takes from its submission, and how many polls. Undefined until one has finished. */
  get mean(): { ms: number; polls: number } | undefined {
    const { jobs, ms, polls } = this.finished;
    return jobs > 0 ? { ms: ms / jobs, polls: polls / jobs } : undefined;
  }

  enter(): void {
    this.pending += 1;
    this.mostPending = Math.max(this.mostPending, this.pending);
  }

  leave(result: Result | undefined): void {
    const polls = result?.polls ?? 0;
    this.pending -= 1;
    this.polls += polls;
    if (!result || result.outcome === 'limited') {
      this.left += 1;
      return;
    }
    this.finished.jobs += 1;
    this.finished.ms += Date.now() - result.startedAt;
    this.finished.polls += polls;
  }
}
