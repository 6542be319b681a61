import { setTimeout as sleep } from 'node:timers/promises';
import { causeOf } from '../support/errors.js';

/** SQLite waits by blocking the process, so it is left only the waits that nobody notices. */
export const BLOCKING_WAIT_MS = 50;
const NOTICED_WAIT_MS = 1000;
const LONGEST_WAIT_MS = 30_000;

export function isBusy(error: unknown): boolean {
  return /is locked/.test(causeOf(error));
}

/** Tries `work` until the file is not locked, while signals and running jobs are attended to. */
export async function onceUnlocked<T>(path: string, work: () => T, onNotice?: (message: string) => void): Promise<T> {
  const since = performance.now();
  for (let hasSaid = false; ; ) {
    try {
      return work();
    } catch (error) {
      const waitedMs = performance.now() - since;
      if (!isBusy(error) || waitedMs > LONGEST_WAIT_MS) throw error;
      if (!hasSaid && waitedMs > NOTICED_WAIT_MS) {
        onNotice?.(`waiting for the store ${path}, which another process has locked`);
        hasSaid = true;
      }
      await sleep(5 + Math.random() * 20);
    }
  }
}
