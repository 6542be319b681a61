import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { oneOf } from '../config/values.js';
import { Accountant } from '../costs/accountant.js';
import { Engine } from '../engine/engine.js';
import type { Policy } from '../engine/policy.js';
import type { SendOptions, SendResult } from '../engine/send.js';
import { runCall } from '../executors/call.js';
import type { Attempt, AttemptContext } from '../job/attempt.js';
import type { CallTask, Job, Task } from '../job/job.js';
import { backoffOf } from '../retry/backoff.js';
import { openStore } from '../stores/open.js';
import { systemClock } from '../support/clock.js';
import { at, UsageError } from '../support/errors.js';
import { errorOf, jobOf, settling } from './call-job.js';
import { FetchCall } from './fetch-call.js';
import { countOf, durationOf, limitsOf } from './options.js';
import type { AcquireOptions, Limiter, LimiterOptions, TryAcquireResult, WrapOptions } from './types.js';

/** Makes a limiter on the engine that the command line uses, so a script and a program can share one named budget. */
export function createLimiter(options: LimiterOptions = {}): Limiter {
  const limits = limitsOf(options);
  const jobs = countOf('jobs', options.jobs, 1);
  const sharedSlots = countOf('slots', options.slots, 1);
  const isBounded = jobs !== undefined || sharedSlots !== undefined;
  const marginMs = durationOf('margin', options.margin);
  let current: Promise<{ engine: Engine; failure: { error?: unknown } }> | undefined;
  const maxOutageMs = durationOf('maxOutage', options.maxOutage);
  let closing: Promise<void> | undefined;
  /** Lets `close` tell whether it was called from inside a wrapped function that is still running. */
  const inCall = new AsyncLocalStorage<{ isRunning: boolean }>();

  /** Taken now, so that a program can put `limiter.fetch` in the global one's place. */
  const transport = globalThis.fetch;
  const fetchCalls = new WeakMap<Job, FetchCall>();
  /** For each response that keeps its slot while its body streams, the function that frees the slot. */
  const streaming = new Set<() => void>();

  function execute(task: Task, context: AttemptContext): Promise<Attempt> {
    return task.kind === 'http'
      ? (fetchCalls.get(context.job) as FetchCall).attempt(task, context)
      : runCall(task, context);
  }

  /** Only `fetch` can find a limit by itself. */
  function requireLimit(): void {
    if (limits.length === 0 && !isBounded)
      throw new UsageError(
        'createLimiter needs a rate or a limit, like { rate: "10/s" }, unless only its fetch is used.',
      );
  }

  function permitJobOf(share: AcquireOptions): Job {
    requireLimit();
    if (sharedSlots)
      throw new UsageError('slots: acquire and tryAcquire have no end at which to free a slot. Use wrap.');
    return jobOf(limits, { kind: 'call' }, share);
  }

  function releaseAfter(busyUntil: Promise<unknown> | undefined, { release }: SendResult): void {
    if (!release || !busyUntil || closing) return void release?.();
    streaming.add(release);
    void busyUntil.then(() => streaming.delete(release) && release());
  }

  /** If the store fails, the waiting calls reject with its error, and the next call opens the store again. */
  async function open(): NonNullable<typeof current> {
    const failure: { error?: unknown } = {};
    const engine = new Engine({
      store: await openStore(options, systemClock).catch((error: unknown) => {
        current = undefined;
        throw error;
      }),
      clock: systemClock,
      execute,
      pricing: new Accountant({ clock: systemClock }),
      limits,
      rules: [],
      policy: backoffOf(),
      jobs: jobs ?? Number.POSITIVE_INFINITY,
      adapt: true,
      callersWait: true,
      marginMs,
      maxOutageMs,
      sharedSlots,
    });
    engine.on('error', (error) => {
      failure.error ??= error;
      current = undefined;
      engine.close().catch(() => undefined);
    });
    return { engine, failure };
  }

  async function send(job: Job, sendOptions?: SendOptions): Promise<SendResult> {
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
    // A body that nobody reads would never end.
    for (const release of streaming) release();
    streaming.clear();
    await engine?.idle();
    inCall.disable();
    await engine?.close();
  }

  return {
    async fetch(...args: Parameters<typeof fetch>): Promise<Response> {
      if (isBounded && inCall.getStore()?.isRunning)
        throw new UsageError(
          "fetch was called inside the same limiter's wrap, and could wait for ever for the slot that wrap holds. Use only one of them.",
        );
      const call = await FetchCall.of({ transport, watchesBodies: isBounded }, ...args);
      if (!call) return transport(...args);
      fetchCalls.set(call.job, call);
      const result = await send(call.job, { holdsSlot: jobs !== undefined }).catch((error: unknown) => {
        call.discard();
        throw error;
      });
      releaseAfter(result.attempt?.busyUntil, result);
      return call.responseTo(result, systemClock.now());
    },

    async acquire(share: AcquireOptions = {}): Promise<void> {
      const result = await send(permitJobOf(share));
      if (result.outcome !== 'ok') throw errorOf(result);
    },

    async tryAcquire(share: AcquireOptions = {}): Promise<TryAcquireResult> {
      const job = permitJobOf(share);
      job.maxWaitMs = 0;
      // It can't be known when a running call will end.
      if (jobs !== undefined && (await current)?.engine.snapshot().hasFreeSlot === false)
        return { allowed: false, waitMs: 1 };
      const result = await send(job);
      if (result.outcome === 'ok') return { allowed: true, waitMs: 0 };
      if (!result.wait) throw errorOf(result);
      return { allowed: false, waitMs: Math.max(1, Math.ceil(result.wait.until - systemClock.now())) };
    },

    wrap<Args extends unknown[], Value, Fallback>(
      fn: (...args: Args) => Value,
      wrapping: WrapOptions<Args, Fallback, Awaited<Value>> = {},
    ): (...args: Args) => Promise<Awaited<Value> | Fallback> {
      requireLimit();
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
        const job = jobOf(
          limits,
          callOf(() => fn.apply(this, args)),
          share,
        );
        job.maxWaitMs = maxWaitMs;
        const policy: Policy = fallback
          ? {
              ...shared,
              fallback: (attempt, { error }): CallTask => callOf(() => fallback(errorOf({ attempt, error }), ...args)),
            }
          : shared;
        const own: SendOptions = settle ? settling(limits, job, settle as (result: unknown) => unknown) : {};
        own.policy = policy;
        const result = await send(job, own);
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
