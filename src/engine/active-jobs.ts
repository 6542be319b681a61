import type { Job } from '../job/job.js';
import { LinkedList, type ListNode } from '../support/linked-list.js';

/** A job that has been sent to the engine and has not ended. */
export interface ActiveJob {
  readonly job: Job;
  /** Set by `ActiveJobs`. */
  node: ListNode<ActiveJob> | undefined;
  /** Ends the job if it is waiting. A running job finishes its attempt and is not tried again. */
  stop(): void;
  /** Like `stop`, but ends a running attempt too. */
  abort(): void;
}

/** Keeps track of the engine's active jobs, and aborts them when their `AbortSignal` fires. */
export class ActiveJobs {
  /** The jobs that are between two attempts. */
  readonly retrying = new Set<ActiveJob>();
  /** The jobs that are in a backoff delay, each with the time at which it ends. */
  readonly backingOff = new Map<ActiveJob, number>();
  private readonly jobs = new LinkedList<ActiveJob>();
  /**
   * A signal gets one listener for all its jobs, because adding a listener takes longer the more listeners the signal
   * has.
   */
  private readonly bySignal = new Map<AbortSignal, { jobs: Set<ActiveJob>; listener(): void }>();
  private readonly onIdle: Array<() => void> = [];

  /** `batch` keeps jobs from starting while `work` runs, so that a job can't start just before its own abort. */
  constructor(private readonly batch: (work: () => void) => void) {}

  get size(): number {
    return this.jobs.size;
  }

  all(): Iterable<ActiveJob> {
    return this.jobs.items();
  }

  add(active: ActiveJob): void {
    active.node = this.jobs.add(active);
    if (active.job.signal) this.jobsOf(active.job.signal).add(active);
  }

  remove(active: ActiveJob): void {
    const { signal } = active.job;
    const group = signal && this.bySignal.get(signal);
    if (signal && group?.jobs.delete(active) && group.jobs.size === 0) {
      signal.removeEventListener('abort', group.listener);
      this.bySignal.delete(signal);
    }
    this.jobs.remove(active.node);
    this.retrying.delete(active);
    if (this.jobs.size === 0) for (const resolve of this.onIdle.splice(0)) resolve();
  }

  /** Resolves when no job is active. */
  idle(): Promise<void> {
    return this.jobs.size === 0 ? Promise.resolve() : new Promise((resolve) => this.onIdle.push(resolve));
  }

  private jobsOf(signal: AbortSignal): Set<ActiveJob> {
    const known = this.bySignal.get(signal);
    if (known) return known.jobs;
    const jobs = new Set<ActiveJob>();
    const listener = (): void =>
      this.batch(() => {
        for (const job of [...jobs]) job.abort();
      });
    this.bySignal.set(signal, { jobs, listener });
    signal.addEventListener('abort', listener);
    return jobs;
  }
}
