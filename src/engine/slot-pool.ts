import PQueue from 'p-queue';
import type { EngineOptions } from './options.js';

type Work = () => void | Promise<void>;

/** Bounds how many jobs run at once. A job takes a slot for each attempt, and for handing over its result. */
export class SlotPool {
  /** When a slot was last taken. */
  lastTakenAt = 0;
  size: number;
  running = 0;
  /** The most slots that there may ever be. */
  private ceiling: number;
  /** The work that found no free slot. Its first task waits for one. */
  private readonly line = new PQueue({ concurrency: 1 });
  private waiting = 0;
  private wakeLine: (() => void) | undefined;

  /** `onFree` is called each time that a slot is given back. */
  constructor(
    private readonly options: Pick<EngineOptions, 'jobs' | 'mostJobs' | 'clock'>,
    private readonly onFree: () => void,
  ) {
    this.size = options.jobs;
    this.ceiling = Math.max(options.jobs, options.mostJobs ?? 0);
  }

  get free(): number {
    return this.size - this.running - this.waiting;
  }

  get roomToGrow(): number {
    return this.ceiling - this.size;
  }

  /** Sets how many slots there are beyond `jobs`. */
  setExtra(extra: number): void {
    this.size = Math.min(this.ceiling, this.options.jobs + extra);
    this.wakeLine?.();
  }

  /** Lowers the ceiling to one less than the number running. Returns false if only one is running. */
  shrink(): boolean {
    if (this.running <= 1) return false;
    this.ceiling = Math.min(this.size, this.running - 1);
    this.size = this.ceiling;
    return true;
  }

  /**
   * A permit is granted only while a slot is free, so an attempt starts at once. It does not go through the line, which
   * would add a twelfth to the cost of a request. Other work may have to wait.
   */
  run(work: Work, onError: (error: unknown) => void): void {
    this.lastTakenAt = this.options.clock.now();
    if (this.free > 0) return void this.hold(work, onError);
    this.waiting += 1;
    void this.line.add(async () => {
      while (this.running >= this.size)
        await new Promise<void>((resolve) => {
          this.wakeLine = resolve;
        });
      this.wakeLine = undefined;
      this.waiting -= 1;
      void this.hold(work, onError);
    });
  }

  private async hold(work: Work, onError: (error: unknown) => void): Promise<void> {
    this.running += 1;
    try {
      await work();
    } catch (error) {
      onError(error);
    }
    this.running -= 1;
    this.wakeLine?.();
    this.onFree();
  }
}
