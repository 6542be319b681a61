import type { Cache, Stored } from '../cache/cache.js';
import { redirectedUrlOf } from '../cache/key.js';
import { conditionalRequest } from '../cache/validators.js';
import type { Check, Send, SendOptions, SendResult } from '../engine/send.js';
import { discardOutput } from '../job/attempt.js';
import type { Job } from '../job/job.js';

/** Asks again for an answer that has expired, with its validator if it has one. A 304 renews the stored answer. */
export async function revalidate<T>(
  cache: Cache,
  next: Send,
  key: string,
  { row, answer }: Stored,
  job: Job,
  options: SendOptions<T>,
): Promise<SendResult<T> | undefined> {
  // The validators of a batch's row, or of a polled job's result, are for another request than the job's own.
  const conditional = cache.options.derivation ? undefined : conditionalRequest(job.task, answer.head);
  if (!conditional) return next(job, options);
  const { check } = options;
  // The caller never sees the 304. Its check is run on the stored answer instead.
  const checkUnlessUnchanged: Check<T> | undefined =
    check &&
    ((attempt, task, result) =>
      attempt.reply?.status === 304 && result().outcome === 'ok'
        ? { value: undefined as T }
        : check(attempt, task, result));
  const sent = await next({ ...job, task: conditional }, { ...options, check: checkUnlessUnchanged });
  if (sent?.outcome !== 'ok' || sent.attempt?.reply?.status !== 304) {
    if (sent?.task === conditional) sent.task = job.task;
    return sent;
  }

  discardOutput(sent.attempt);
  // A validator says nothing about another URL, to which a redirect may now lead.
  const isSameUrl = redirectedUrlOf(sent.task) === answer.head.redirect?.url;
  const renewed = isSameUrl ? await cache.resultOf(answer, cache.partsOf(row), job, options, sent) : undefined;
  if (renewed) {
    await cache.tryWriting(undefined, () => cache.database.touch(key, row, Date.now()));
    return renewed;
  }
  sent.release?.();
  return next(job, options);
}
