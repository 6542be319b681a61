import type { Blocker } from '../scheduler/waiter.js';
import { plural } from '../support/text.js';

/** `--jobs-per-host`, as it applies to one job. */
export interface HostBound {
  /** The jobs with the same key are counted together. It is also the name of the barrier that they wait at. */
  key: string;
  host: string;
  most: number;
}

/** Enforces `--jobs-per-host` by counting the running jobs of each host. */
export class HostSlots {
  private readonly running = new Map<string, number>();

  constructor(private readonly onFree: (barrier: string) => void) {}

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
