import type { Cache, Stored } from '../cache/cache.js';
import { keyOf } from '../cache/key.js';
import type { Send, SendOptions, SendResult } from '../engine/send.js';
import type { Job } from '../job/job.js';
import { discardResult, type Result } from '../job/result.js';
import { inSlot, type Layer } from './layer.js';
import { revalidate } from './revalidate.js';

/** The attempts of a job that ended in a network error, a timeout or a 5xx. */
function serverFailuresOf(result: Result | undefined): number {
  if (result?.outcome !== 'failed' || result.task?.kind !== 'http') return 0;
  const { fault, reply } = result.attempt ?? {};
  return fault === 'network' || fault === 'timeout' || (reply?.status ?? 0) >= 500 ? result.attempts : 0;
}

/** Aborts `withdrawal`, and with it the job, if the listeners are called before the job has started. */
function untilAnswered(next: Send, listeners: Set<() => void>, withdrawal: AbortController): Send {
  return async <T>(job: Job, options: SendOptions<T> = {}): Promise<SendResult<T> | undefined> => {
    const withdraw = (): void => withdrawal.abort();
    const signal = job.signal ? AbortSignal.any([job.signal, withdrawal.signal]) : withdrawal.signal;
    const onStart: SendOptions['onStart'] = (permit): void => {
      listeners.delete(withdraw);
      options.onStart?.(permit);
    };
    listeners.add(withdraw);
    const result = await next({ ...job, signal }, { ...options, onStart });
    listeners.delete(withdraw);
    if (!result || !withdrawal.signal.aborted) return result;
    discardResult(result);
    result.release?.();
    return undefined;
  };
}

/**
 * Answers a job from the cache if it can, and otherwise sends it and keeps the answer. Jobs that ask the same take
 * turns, so each finds what the one before it has stored. While their server is failing they wait in the engine
 * instead, and come back to the cache when one of them gets an answer.
 */
export function cacheLayer(cache: Cache, isStopped: () => boolean): Layer {
  return (next: Send): Send =>
    async function send<T>(
      job: Job,
      options: SendOptions<T> = {},
      askedAt: number = Date.now(),
    ): Promise<SendResult<T> | undefined> {
      const key = keyOf(job, cache.options);
      if (key === undefined) return next(job, options);
      const endTurn = await cache.flights.enter(key);
      let result: SendResult<T> | undefined;
      let withdrawal: AbortController | undefined;
      let isAnswered = false;
      try {
        let expired: Stored | undefined;
        result = await inSlot(cache.hitSlots, options, async () => {
          // After a stop the job goes to the engine, which ends it like any other that has not started.
          const stored = isStopped() || job.signal?.aborted ? undefined : await cache.find(key, job);
          if (stored && cache.isFresh(stored.row, askedAt))
            return cache.resultOf(stored.answer, cache.partsOf(stored.row), job, options);
          expired = stored;
          return undefined;
        });
        if (!result) {
          const listeners = cache.flights.listenersOf(key);
          withdrawal = listeners && new AbortController();
          const ask = listeners && withdrawal ? untilAnswered(next, listeners, withdrawal) : next;
          result = await (expired ? revalidate(cache, ask, key, expired, job, options) : ask(job, options));
        }
        isAnswered = result !== undefined && (result.cached === true || (await cache.keep(key, job, result)));
      } finally {
        endTurn(isAnswered, serverFailuresOf(result));
      }
      return withdrawal?.signal.aborted ? send(job, options, askedAt) : result;
    };
}
