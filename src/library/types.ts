export interface LimiterOptions {
  /** An even pace, as `--rate` takes it: `'10/s'`. */
  rate?: string | readonly string[];
  /** A quota, as `--limit` takes it: `'1000/day'`, `'90000/min,cost=tokens'`. */
  limit?: string | readonly string[];
  burst?: number;
  /** The most calls that run at once. A call of `fetch` runs until its response's body has ended. */
  jobs?: number;
  /** As `--margin` takes it: `'0'`, `'50ms'`. */
  margin?: string;
  /** As `--max-outage` takes it. If all wrapped calls with `retries` fail, they wait up to this long for a recovery. */
  maxOutage?: string;
  /**
   * At most this many calls run at once, among all the processes that share `name`. `acquire` and `tryAcquire`
   * then reject, since nothing would free their slot.
   */
  slots?: number;
  /** Keeps the budget between runs, and shares it with every process that uses this name. */
  name?: string;
  /** A SQLite file, or a Redis URL as for `--store`. */
  store?: string;
}

export interface AcquireOptions {
  /** Each key is counted separately. That applies to the limits with a `per=`, or to all the limits if none has one. */
  key?: string;
  /** Charged to the limits with a `cost=FIELD`, or to all if none has one. */
  cost?: number;
  /** Ends the wait, with the signal's reason and no permit spent. */
  signal?: AbortSignal;
}

export type TryAcquireResult = { allowed: true; waitMs: 0 } | { allowed: false; waitMs: number };

export interface WrapOptions<Args extends unknown[], Fallback, Value = unknown> {
  key?: string | ((...args: Args) => string);
  cost?: number | ((...args: Args) => number);
  /** Reads a call's real cost from its result. A number replaces the `cost` that was charged. */
  settle?(result: Value): number | undefined;
  signal?: AbortSignal;
  /** Attempts after the first, each on a permit of its own. The default is 0. */
  retries?: number;
  backoff?: 'exponential' | 'linear' | 'fixed';
  /** Durations, as the flags take them: `'500ms'`. */
  retryDelay?: string;
  retryMaxDelay?: string;
  jitter?: boolean;
  /** A call that would wait longer fails, or falls back. */
  maxWait?: string;
  /** Called before each retry, with the number of the attempt that failed, from 1. */
  onRetry?(error: unknown, attempt: number): unknown;
  /** Called when a call has finally failed. What it returns is the call's result. */
  fallback?(error: unknown, ...args: Args): Fallback | Promise<Fallback>;
}

export interface Limiter {
  /** A `fetch` that keeps to the limits, follows the server's quota headers, and waits out refusals. */
  fetch: typeof fetch;
  /** Waits for a permit. */
  acquire(options?: AcquireOptions): Promise<void>;
  /** Takes a permit if there is one now, and else says how long to wait. */
  tryAcquire(options?: AcquireOptions): Promise<TryAcquireResult>;
  /** A function whose every call waits for a permit. */
  wrap<Args extends unknown[], Value, Fallback = never>(
    fn: (...args: Args) => Value,
    options?: WrapOptions<Args, Fallback, Awaited<Value>>,
  ): (...args: Args) => Promise<Awaited<Value> | Fallback>;
  /** Rejects the calls that are waiting, lets the running ones end, and closes the store. */
  close(): Promise<void>;
}
