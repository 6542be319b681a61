import type { Blocker } from '../scheduler/waiter.js';
import { plural } from '../support/text.js';

/** `--jobs-per-host`, as it applies to one job. */
export interface HostBound {
  /**
   * Jobs with the same key are counted together. The key names the host, and the config rule if that has its own
   * `jobsPerHost`. It also names the barrier in the permit queue at which these jobs wait.
   */
  key: string;
  host: string;
  /** How many of these jobs may run at once. */
  most: number;
}

/** Enforces `--jobs-per-host` by counting the running jobs of each host. */
export class HostSlots {
  private readonly running = new Map<string, number>();

  /** `onFree` is called when a job gives up its slot, so that the jobs waiting at `barrier` are checked again. */
  constructor(private readonly onFree: (barrier: string) => void) {}

  /** The wait for a free slot on the job's host. Undefined if there is one now. */
  blocker({ key, host, most }: HostBound): Blocker | undefined {
    if ((this.running.get(key) ?? 0) < most) return undefined;
    const reason = `${plural(most, 'job')} running on ${host}: raise --jobs-per-host`;
    return { barrier: key, cause: 'slots', until: Number.POSITIVE_INFINITY, reason };
  }

  take({ key }: HostBound): void {
    this.running.set(key, (this.running.get(key) ?? 0) + 1);
  }

  release({ key }: HostBound): void {
    const left = (this.running.get(key) ?? 1) - 1;
    if (left > 0) this.running.set(key, left);
    else this.running.delete(key);
    this.onFree(key);
  }
}
