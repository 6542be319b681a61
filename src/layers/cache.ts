import type { Cache, Stored } from '../cache/cache.js';
import { keyOf } from '../cache/key.js';
import type { Send, SendOptions, SendResult } from '../engine/send.js';
import type { Job } from '../job/job.js';
import { inSlot, type Layer } from './layer.js';
import { revalidate } from './revalidate.js';

/**
 * Answers a job from the cache if it can, and otherwise sends it and keeps the answer. Jobs that ask the same take
 * turns, so each finds what the one before it has stored.
 */
export function cacheLayer(cache: Cache, isStopped: () => boolean): Layer {
  return (next: Send): Send =>
    async <T>(job: Job, options: SendOptions<T> = {}): Promise<SendResult<T> | undefined> => {
      const key = keyOf(job, cache.options);
      if (key === undefined) return next(job, options);
      const askedAt = Date.now();
      const endTurn = await cache.flights.enter(key);
      let isAnswered = false;
      try {
        let expired: Stored | undefined;
        const hit = await inSlot(cache.hitSlots, options, async () => {
          // After a stop the job goes to the engine, which ends it like any other that has not started.
          const stored = isStopped() || job.signal?.aborted ? undefined : await cache.find(key, job);
          if (stored && cache.isFresh(stored.row, askedAt))
            return cache.resultOf(stored.answer, cache.partsOf(stored.row), job, options);
          expired = stored;
          return undefined;
        });
        const result =
          hit ?? (await (expired ? revalidate(cache, next, key, expired, job, options) : next(job, options)));
        isAnswered = result !== undefined && (result.cached === true || (await cache.keep(key, job, result)));
        return result;
      } finally {
        endTurn(isAnswered);
      }
    };
}
