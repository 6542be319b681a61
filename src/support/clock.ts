export type Cancel = () => void;

export interface TimerOptions {
  /** Fire within microseconds, not within the millisecond or two of a plain timer. */
  precise?: boolean;
  /** Don't keep the process alive. */
  background?: boolean;
}

export interface Clock {
  /** Monotonic milliseconds. */
  now(): number;
  /** Calls back once `now()` has reached `time`: never early, and never synchronously. */
  at(time: number, callback: () => void, options?: TimerOptions): Cancel;
}

/** Node fires a longer timer at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;
/** Timers count whole milliseconds, so a precise one aims this far short and sleeps the rest. */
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
      timeout = setTimeout(check, Math.min(LONGEST_TIMER_MS, Math.ceil(leftMs) - 2 * leadMs));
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

/** The wall clock with fractions: `Date.now()` is too coarse for processes to share a pace. */
export function wallNow(): number {
  const before = Date.now();
  const monotonic = performance.now();
  const after = Date.now();
  const estimate = monotonic + wallOffsetMs;
  // Following every step and slew keeps all processes within the same millisecond.
  const bounded = Math.min(Math.max(estimate, before), after + 1);
  wallOffsetMs += bounded - estimate;
  return bounded;
}
