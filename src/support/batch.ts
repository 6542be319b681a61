let waiting: Array<() => void> = [];

function runAll(): void {
  const batch = waiting;
  waiting = [];
  for (const work of batch) work();
}

/**
 * Runs `work` once every socket that is ready has been read, and before any timer. Many jobs then take the same step
 * together, while that step's code is in the processor's cache.
 */
export function afterReading(work: () => void): void {
  if (waiting.length === 0) setImmediate(runAll);
  waiting.push(work);
}
