import { setTimeout as sleep } from 'node:timers/promises';
import { causeOf } from '../support/errors.js';

/** SQLite's own busy timeout. SQLite waits by blocking the whole process, so this is kept too short to notice. */
export const BLOCKING_WAIT_MS = 50;
const NOTICED_WAIT_MS = 1000;
const MAX_WAIT_MS = 30_000;

export function isBusy(error: unknown): boolean {
  return /is locked/.test(causeOf(error));
}

/**
 * Retries `work` until the SQLite file is no longer locked. It waits asynchronously, so signals and running jobs are
 * still handled.
 */
export async function onceUnlocked<T>(path: string, work: () => T, onNotice?: (message: string) => void): Promise<T> {
  const since = performance.now();
  for (let hasSaid = false; ; ) {
    try {
      return work();
    } catch (error) {
      const waitedMs = performance.now() - since;
      if (!isBusy(error) || waitedMs > MAX_WAIT_MS) throw error;
      if (!hasSaid && waitedMs > NOTICED_WAIT_MS) {
        onNotice?.(`waiting for the store ${path}, which another process has locked`);
        hasSaid = true;
      }
      await sleep(5 + Math.random() * 20);
    }
  }
}
