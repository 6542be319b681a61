import type { Cache } from '../cache/cache.js';
import type { Row } from '../cache/database.js';
import { keyOf } from '../cache/key.js';
import type { Job } from '../job/job.js';
import { discardResult } from '../job/result.js';
import { ListingRecorder, replayLayer } from '../layers/cached-listing.js';
import type { Layer } from '../layers/layer.js';
import { digest } from '../support/digest.js';
import { type PagesOptions, pages } from './pages.js';

/** One job's use of the cache for its pages. */
export interface CachedListing {
  /** Replays the pages, or else records them. */
  layer: Layer;
  /** Call it once, with whether the job got to its last page. */
  close(isComplete: boolean): Promise<void>;
}

/** `--max-pages` is in the key, so that a listing which it cut short is never taken for the whole. */
export function listingKeyOf(cache: Cache, job: Job, { paging }: PagesOptions): string | undefined {
  const key = keyOf(job, cache.options);
  return key && digest(JSON.stringify(['listing', key, paging.maxPages ?? null]));
}

/**
 * Finds a stored listing that takes this job to its last page. It walks the listing once without printing, since this
 * run's flags may reject a page or ask for another, and by then the earlier pages would have been printed.
 */
export async function findListing(
  cache: Cache,
  key: string,
  job: Job,
  options: PagesOptions,
  askedAt: number,
): Promise<Row | undefined> {
  const row = await cache.tryReading(() => cache.database.get(key));
  if (!row || !cache.isFresh(row, askedAt)) return undefined;
  const trial = { ...job, outputPath: undefined };
  const send = replayLayer(cache, row, job, options.isStopped)(async () => undefined);
  const paging = { ...options.paging, counts: { pages: 0, cut: 0 } };
  for await (const event of pages(trial, send, { ...options, paging, say: (): void => undefined })) {
    if (event.kind === 'restart') continue;
    discardResult(event.result);
    if (event.kind === 'last' && event.result.outcome === 'ok') return row;
  }
  return undefined;
}

/** Waits for any job that is fetching the same listing. Undefined if the job can't use the cache. */
export async function openListing(cache: Cache, job: Job, options: PagesOptions): Promise<CachedListing | undefined> {
  const key = listingKeyOf(cache, job, options);
  // A job that goes on from a bookmark sees only the rest of its listing.
  if (key === undefined || options.resumeAt) return undefined;
  const askedAt = Date.now();
  const endTurn = await cache.flights.enter(key);
  const row = await findListing(cache, key, job, options, askedAt).catch((error: unknown) => {
    endTurn(false);
    throw error;
  });
  if (row)
    return { layer: replayLayer(cache, row, job, options.isStopped), close: async (): Promise<void> => endTurn(true) };
  const recorder = new ListingRecorder(cache, job);
  return {
    layer: recorder.layer,
    async close(isComplete: boolean): Promise<void> {
      const isStored = isComplete && (await recorder.commit(key));
      await recorder.abandon();
      endTurn(isStored);
    },
  };
}
