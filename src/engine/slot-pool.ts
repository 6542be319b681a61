import PQueue from 'p-queue';
import type { EngineOptions } from './options.js';

/** Bounds how many jobs run at once. A job takes a slot for each attempt, and for handing over its result. */
export class SlotPool {
  /** When a slot was last taken. */
  lastTakenAt = 0;
  private readonly queue: PQueue;
  /** The most slots that there may ever be. */
  private ceiling: number;

  /** `onFree` is called each time that a slot is given back. */
  constructor(
    private readonly options: Pick<EngineOptions, 'jobs' | 'mostJobs' | 'clock'>,
    onFree: () => void,
  ) {
    this.ceiling = Math.max(options.jobs, options.mostJobs ?? 0);
    this.queue = new PQueue({ concurrency: options.jobs }).on('next', onFree);
  }

  get size(): number {
    return this.queue.concurrency;
  }

  get running(): number {
    return this.queue.pending;
  }

  get free(): number {
    const { concurrency, pending, size } = this.queue;
    return concurrency - pending - size;
  }

  get roomToGrow(): number {
    return this.ceiling - this.size;
  }

  /** Sets how many slots there are beyond `jobs`. */
  setExtra(extra: number): void {
    this.queue.concurrency = Math.min(this.ceiling, this.options.jobs + extra);
  }

  /** Lowers the ceiling to one less than the number running. Returns false if only one is running. */
  shrink(): boolean {
    if (this.running <= 1) return false;
    this.ceiling = Math.min(this.size, this.running - 1);
    this.queue.concurrency = this.ceiling;
    return true;
  }

  /** A permit is granted only while a slot is free, so an attempt starts at once. Other work may have to wait. */
  run(work: () => void | Promise<void>): Promise<unknown> {
    this.lastTakenAt = this.options.clock.now();
    return this.queue.add(work);
  }
}
