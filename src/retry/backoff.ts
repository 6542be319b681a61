/** The settings for the delay between retries. Delays are in milliseconds. */
export interface Backoff {
  backoff: 'exponential' | 'linear' | 'fixed';
  retryDelay: number;
  retryMaxDelay: number;
  jitter: boolean;
}

/** Fills in the defaults. If `retryDelay` is above the default maximum, the maximum is raised to it. */
export function backoffOf(given: Partial<Backoff> = {}): Backoff {
  const {
    backoff = 'exponential',
    retryDelay = 1000,
    retryMaxDelay = Math.max(60_000, retryDelay),
    jitter = true,
  } = given;
  return { backoff, retryDelay, retryMaxDelay, jitter };
}

/** The delay before the nth retry, counting from 1, without jitter. */
export function plainDelayMs({ backoff, retryDelay, retryMaxDelay }: Backoff, retry: number): number {
  const factor = { exponential: 2 ** Math.min(retry - 1, 64), linear: retry, fixed: 1 }[backoff];
  return Math.min(retryMaxDelay, retryDelay * factor);
}

/**
 * The delay before the nth retry. Jitter takes off up to half, so that jobs that failed together don't retry together.
 */
export function delayMs(settings: Backoff, retry: number, random: () => number): number {
  return plainDelayMs(settings, retry) * (settings.jitter ? 1 - random() / 2 : 1);
}
