import type { Aside } from '../scheduler/waiter.js';
import { plural } from '../support/text.js';

/** `--jobs-per-host`, as it applies to one job. */
export interface HostBound {
  key: string;
  host: string;
  most: number;
}

/** Counts the running jobs of each host that has a bound. */
export class HostSlots {
  private readonly running = new Map<string, number>();

  constructor(private readonly onFree: (barrier: string) => void) {}

  hold({ key, host, most }: HostBound): Aside | undefined {
    if ((this.running.get(key) ?? 0) < most) return undefined;
    const reason = `${plural(most, 'job')} running on ${host}: raise --jobs-per-host`;
    return { barrier: key, cause: 'reply', until: Number.POSITIVE_INFINITY, reason };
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
