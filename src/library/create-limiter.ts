import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { oneOf, wholeNumber } from '../config/values.js';
import { Accountant, costIn } from '../costs/accountant.js';
import { Engine } from '../engine/engine.js';
import type { Policy } from '../engine/policy.js';
import type { Checked, SendOptions } from '../engine/send.js';
import { runCall } from '../executors/call.js';
import type { Attempt } from '../job/attempt.js';
import type { CallTask, Job, Task } from '../job/job.js';
import type { Result } from '../job/result.js';
import { combineLimits, type Limit, type LimitFlag, parseLimit } from '../limiter/limit.js';
import { backoffOf } from '../retry/backoff.js';
import type { Permit } from '../scheduler/permit.js';
import { openStore } from '../stores/open.js';
import { systemClock } from '../support/clock.js';
import { parseDuration } from '../support/duration.js';
import { at, causeOf, UsageError } from '../support/errors.js';
import { quote, suggestion } from '../support/text.js';
import type { AcquireOptions, Limiter, LimiterOptions, TryAcquireResult, WrapOptions } from './types.js';

const OPTION_NAMES = ['rate', 'limit', 'burst', 'margin', 'maxOutage', 'name', 'store'];

/** A duration needs a unit, since a bare number means seconds on the command line and milliseconds in JavaScript. */
function durationOf(name: string, value: string | undefined): number | undefined {
  if (typeof value === 'number' && value !== 0)
    throw new UsageError(`${name}: ${value} has no unit. Write "${value}ms" or "${value}s".`);
  return value === undefined ? undefined : at(name, () => parseDuration(String(value)));
}

function countOf(name: string, value: number | undefined, least: number): number | undefined {
  return value === undefined ? undefined : at(name, () => wholeNumber(least)(String(value)));
}

function limitsOf(options: LimiterOptions): Limit[] {
  const unknown = Object.keys(options).find((name) => !OPTION_NAMES.includes(name));
  if (unknown)
    throw new UsageError(`createLimiter has no option ${quote(unknown)}.${suggestion(unknown, OPTION_NAMES)}`);
  const parse = (flag: LimitFlag): Limit[] =>
    [options[flag] ?? []].flat().map((text) => at(flag, () => parseLimit(flag, String(text))));
  const limits = combineLimits({
    rate: parse('rate'),
    limit: parse('limit'),
    burst: countOf('burst', options.burst, 1),
  });
  if (limits.length === 0) throw new UsageError('createLimiter needs a rate or a limit, like { rate: "10/s" }.');
  return limits;
}

/** Makes a job of a call. Its `key` and `cost` go to the limits with `per=` and `cost=`, or to all if none has those. */
function jobOf(limits: readonly Limit[], task: CallTask, { key, cost, signal }: AcquireOptions): Job {
  if (cost !== undefined && !(Number.isFinite(cost) && cost >= 0))
    throw new UsageError(
      `cost: ${typeof cost === 'string' ? quote(cost) : cost} is no cost. Give a number of 0 or more.`,
    );
  if (key !== undefined && (typeof key === 'object' || String(key).trim() === ''))
    throw new UsageError('key: it is empty or an object. Give a string, or leave it out.');
  const keysAll = key !== undefined && limits.every(({ per }) => per === undefined);
  const costsAll = cost !== undefined && limits.every((limit) => typeof limit.cost === 'number');
  const own =
    keysAll || costsAll
      ? limits.map(
          (limit): Limit => ({ ...limit, per: keysAll ? 'key' : limit.per, cost: costsAll ? cost : limit.cost }),
        )
      : undefined;
  const get = (name: string): string | undefined =>
    (limits.some((limit) => limit.cost === name) ? cost : key)?.toString();
  return { seq: 0, input: '', task, fields: { get, names: (): string[] => [] }, signal, limits: own };
}

/** For `wrap`'s `settle`: replaces the cost that a call was charged by the one that `settle` reads from its result. */
function settling(limits: readonly Limit[], job: Job, settle: (result: unknown) => unknown): SendOptions {
  const byField = limits.filter(({ cost }) => typeof cost === 'string');
  const texts = (byField.length > 0 ? byField : limits).map(({ text }) => text);
  let latest: Permit | undefined;
  return {
    onStart(permit: Permit): void {
      latest = permit;
    },
    check({ value }: Attempt, task: Task): Checked<undefined> {
      try {
        const cost = task === job.task ? costIn(settle(value)) : undefined;
        latest?.settle(({ counter }) => (texts.includes(counter.limit) ? cost : undefined));
      } catch (error) {
        // The call has been paid for, so its result is not thrown away.
        process.emitWarning(`settle failed, so the call's cost stands: ${causeOf(error)}`);
      }
      return { value: undefined };
    },
  };
}

function errorOf({ attempt, error }: Pick<Result, 'attempt' | 'error'>): unknown {
  return attempt?.error === undefined ? new Error(error) : attempt.value;
}

/** Makes a limiter on the engine that the command line uses, so a script and a program can share one named budget. */
export function createLimiter(options: LimiterOptions): Limiter {
  const limits = limitsOf(options ?? {});
  const marginMs = durationOf('margin', options.margin);
  let current: Promise<{ engine: Engine; failure: { error?: unknown } }> | undefined;
  const maxOutageMs = durationOf('maxOutage', options.maxOutage);
  let closing: Promise<void> | undefined;
  /** Lets `close` tell whether it was called from inside a wrapped function that is still running. */
  const inCall = new AsyncLocalStorage<{ isRunning: boolean }>();

  /** If the store fails, the waiting calls reject with its error, and the next call opens the store again. */
  async function open(): NonNullable<typeof current> {
    const failure: { error?: unknown } = {};
    const engine = new Engine({
      store: await openStore(options, systemClock).catch((error: unknown) => {
        current = undefined;
        throw error;
      }),
      clock: systemClock,
      execute: runCall,
      pricing: new Accountant({ clock: systemClock }),
      limits,
      rules: [],
      policy: backoffOf(),
      jobs: Number.POSITIVE_INFINITY,
      adapt: false,
      callersWait: true,
      marginMs,
      maxOutageMs,
    });
    engine.on('error', (error) => {
      failure.error ??= error;
      current = undefined;
      engine.close().catch(() => undefined);
    });
    return { engine, failure };
  }

  async function send(job: Job, sendOptions?: SendOptions): Promise<Result> {
    job.signal?.throwIfAborted();
    if (closing) throw new Error('the limiter is closed');
    current ??= open();
    const { engine, failure } = await current;
    const result = await engine.send(job, sendOptions);
    if (!result) throw job.signal?.reason ?? failure.error ?? new Error('the limiter is closed');
    return result;
  }

  /** Makes a task of a user's function, and marks its code for `inCall`. */
  function callOf(call: () => unknown): CallTask {
    const run = async (): Promise<unknown> => {
      const state = { isRunning: true };
      try {
        return await inCall.run(state, call);
      } finally {
        state.isRunning = false;
      }
    };
    return { kind: 'call', call: run };
  }

  async function shutDown(): Promise<void> {
    const [opened] = await Promise.allSettled([current]);
    const engine = opened.status === 'fulfilled' ? opened.value?.engine : undefined;
    // A call that was made just before `close` still gets its permit if one is free.
    await nextTurn();
    engine?.stop('finished');
    await engine?.idle();
    inCall.disable();
    await engine?.close();
  }

  return {
    async acquire(share: AcquireOptions = {}): Promise<void> {
      const result = await send(jobOf(limits, { kind: 'call' }, share));
      if (result.outcome !== 'ok') throw errorOf(result);
    },

    async tryAcquire(share: AcquireOptions = {}): Promise<TryAcquireResult> {
      const result = await send({ ...jobOf(limits, { kind: 'call' }, share), maxWaitMs: 0 });
      if (result.outcome === 'ok') return { allowed: true, waitMs: 0 };
      if (!result.wait) throw errorOf(result);
      return { allowed: false, waitMs: Math.max(1, Math.ceil(result.wait.until - systemClock.now())) };
    },

    wrap<Args extends unknown[], Value, Fallback>(
      fn: (...args: Args) => Value,
      wrapping: WrapOptions<Args, Fallback, Awaited<Value>> = {},
    ): (...args: Args) => Promise<Awaited<Value> | Fallback> {
      const { key, cost, signal, onRetry, fallback, settle } = wrapping;
      const maxWaitMs = durationOf('maxWait', wrapping.maxWait);
      const shared: Policy = {
        ...backoffOf({
          backoff:
            wrapping.backoff &&
            at('backoff', () => oneOf('exponential', 'linear', 'fixed').parse(String(wrapping.backoff))),
          retryDelay: durationOf('retryDelay', wrapping.retryDelay),
          retryMaxDelay: durationOf('retryMaxDelay', wrapping.retryMaxDelay),
          jitter: wrapping.jitter,
        }),
        retries: countOf('retries', wrapping.retries, 0),
        onRetry: onRetry && ((failed, attempt): CallTask => callOf(() => onRetry(failed.value, attempt))),
      };
      return async function wrapped(this: unknown, ...args: Args): Promise<Awaited<Value> | Fallback> {
        const share = {
          key: typeof key === 'function' ? key(...args) : key,
          cost: typeof cost === 'function' ? cost(...args) : cost,
          signal,
        };
        const job = {
          ...jobOf(
            limits,
            callOf(() => fn.apply(this, args)),
            share,
          ),
          maxWaitMs,
        };
        const policy: Policy = fallback
          ? {
              ...shared,
              fallback: (attempt, { error }): CallTask => callOf(() => fallback(errorOf({ attempt, error }), ...args)),
            }
          : shared;
        const result = await send(job, {
          policy,
          ...(settle && settling(limits, job, settle as (result: unknown) => unknown)),
        });
        if (result.outcome === 'ok' || result.outcome === 'fallback')
          return result.attempt?.value as Awaited<Value> | Fallback;
        throw signal?.aborted ? signal.reason : errorOf(result);
      };
    },

    async close(): Promise<void> {
      const isInCall = inCall.getStore()?.isRunning;
      closing ??= shutDown();
      // Closing waits for every running call, so a call that waited for the closing would never end.
      if (isInCall) closing.catch(() => undefined);
      else await closing;
    },
  };
}
