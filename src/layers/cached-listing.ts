// A listing is stored as one row, whose parts are its pages in order. The row is written after the last page, so the
// pages of two walks through a listing are never mixed.
import { decodeAnswer } from '../cache/answer.js';
import type { Cache } from '../cache/cache.js';
import type { Row } from '../cache/database.js';
import { keyOf } from '../cache/key.js';
import { PartWriter } from '../cache/parts.js';
import { isWorthKeeping } from '../cache/reuse.js';
import type { Send, SendOptions, SendResult } from '../engine/send.js';
import type { Job } from '../job/job.js';
import { type Result, resultWithoutAttempt } from '../job/result.js';
import { NO_SIGNALS } from '../job/signals.js';
import { secretsOfJob } from '../job/task-secrets.js';
import { inSlot, type Layer } from './layer.js';

const LISTING_RECORD = Buffer.from('listing');

/** Gives the stored pages in order. From the first request that they don't answer, requests go to `next`. */
export function replayLayer(cache: Cache, row: Row, first: Job, isStopped: () => boolean): Layer {
  const parts = cache.partsOf(row);
  let isInStep = true;

  async function nextPage<T>(job: Job, options: SendOptions<T>): Promise<SendResult<T> | undefined> {
    const record = await parts.next();
    const answer = record && decodeAnswer(record, () => secretsOfJob(first));
    if (!answer || answer.head.page?.key !== keyOf(job, cache.options)) return undefined;
    const { page, reply } = answer.head;
    if (!page?.isFailure || !reply) return cache.resultOf(answer, parts, job, options);
    const attempt = { reply: { ...reply, signals: NO_SIGNALS } };
    return { ...resultWithoutAttempt('failed', `HTTP ${reply.status}`), attempt, task: job.task, cached: true };
  }

  return (next: Send): Send =>
    async <T>(job: Job, options: SendOptions<T> = {}): Promise<SendResult<T> | undefined> => {
      const hit = await inSlot(cache.hitSlots, options, async () =>
        isInStep && !isStopped() ? cache.tryReading(() => nextPage(job, options)) : undefined,
      );
      isInStep = hit !== undefined;
      return hit ?? next(job, options);
    };
}

/** Writes a listing's pages to the cache as they come. They can't be found until `commit`. */
export class ListingRecorder {
  private readonly parts: PartWriter;
  /** A listing is as old as its first page. */
  private firstPageAt: number | undefined;
  private isWhole = true;

  constructor(
    private readonly cache: Cache,
    private readonly first: Job,
  ) {
    this.parts = new PartWriter(cache.database);
  }

  readonly layer: Layer =
    (next: Send): Send =>
    async <T>(job: Job, options?: SendOptions<T>): Promise<SendResult<T> | undefined> => {
      const result = await next(job, options);
      this.firstPageAt ??= Date.now();
      this.isWhole &&= result !== undefined && (await this.append(job, result));
      return result;
    };

  /** Resolves with whether the listing was stored. */
  async commit(key: string): Promise<boolean> {
    const { cache, parts, firstPageAt = Date.now() } = this;
    return this.isWhole && cache.tryWriting(parts, () => parts.commit(key, LISTING_RECORD, firstPageAt));
  }

  abandon(): Promise<void> {
    return this.parts.abandon();
  }

  private async append(job: Job, result: Result): Promise<boolean> {
    const { cache, parts, first } = this;
    const reply = result.attempt?.reply;
    // An error status can be a step of a complete listing: it rejects a guessed parameter, or marks the end.
    const isFailure = result.outcome === 'failed' && reply !== undefined;
    const key = keyOf(job, cache.options);
    if (key === undefined || !(isFailure || isWorthKeeping(result))) return false;
    return cache.tryWriting(parts, async () => {
      const kept = isFailure ? { ...result, attempt: { reply } } : result;
      // Only the first request's credentials are cut out: a later one's page token looks like one, but is the server's.
      const { record, writeParts } = cache.encode(first, kept, { key, isFailure });
      await parts.append(record);
      await writeParts(parts);
    });
  }
}
