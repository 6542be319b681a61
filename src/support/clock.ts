import { performance } from 'node:perf_hooks';

export type Cancel = () => void;

export interface TimerOptions {
  /** Fire within microseconds, where a plain timer may be a millisecond or two late. */
  precise?: boolean;
  /** Don't keep the process alive. */
  background?: boolean;
}

/** The source of time and timers. It is injected everywhere, so that tests can simulate time. */
export interface Clock {
  /** Monotonic milliseconds. */
  now(): number;
  /** Calls back once `now()` has reached `time`: never early, and never synchronously. */
  at(time: number, callback: () => void, options?: TimerOptions): Cancel;
}

/** Node fires a timer with a longer delay at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;
/** Timers count whole milliseconds, so a precise timer is set this much early and then blocks for the rest. */
const LAST_STRETCH_MS = 1;
const neverNotified = new Int32Array(new SharedArrayBuffer(4));

export const systemClock: Clock = {
  now: (): number => performance.now(),

  at(time: number, callback: () => void, options: TimerOptions = {}): Cancel {
    let timeout: NodeJS.Timeout | undefined;
    let immediate: NodeJS.Immediate | undefined;
    const leadMs = options.precise ? LAST_STRETCH_MS : 0;

    const arm = (): void => {
      const leftMs = time - performance.now();
      if (leftMs <= 2 * leadMs) {
        immediate = setImmediate(finish);
        return;
      }
      timeout = setTimeout(check, Math.min(MAX_TIMER_MS, Math.ceil(leftMs) - 2 * leadMs));
      if (options.background) timeout.unref();
    };
    const check = (): void => (time - performance.now() <= 2 * leadMs ? finish() : arm());
    const finish = (): void => {
      for (let leftMs = time - performance.now(); leftMs > 0; leftMs = time - performance.now()) {
        Atomics.wait(neverNotified, 0, 0, leftMs);
      }
      callback();
    };

    arm();
    return (): void => {
      clearTimeout(timeout);
      clearImmediate(immediate);
    };
  },
};

let wallOffsetMs = performance.timeOrigin;

/** Epoch milliseconds with fractions. `Date.now()` is too coarse for processes to share a pace. */
export function wallNow(): number {
  const before = Date.now();
  const monotonic = performance.now();
  const after = Date.now();
  const estimate = monotonic + wallOffsetMs;
  // Follow every adjustment of the system clock, so that all processes stay within the same millisecond.
  const bounded = Math.min(Math.max(estimate, before), after + 1);
  wallOffsetMs += bounded - estimate;
  return bounded;
}
