import type { Cache } from '../cache/cache.js';
import { keyOf } from '../cache/key.js';
import { findListing, listingKeyOf } from '../flows/cached-pages.js';
import type { PagesOptions } from '../flows/pages.js';
import type { Entry } from '../input/job-list.js';
import type { Job } from '../job/job.js';
import { discardResult, type Result } from '../job/result.js';
import { DIGEST_DIGITS, DigestTable } from '../output/digest-table.js';
import { recordFieldsOf } from '../output/record.js';
import { type PickOptions, withPicked } from '../picking/picked-output.js';
import { type JobRunnerOptions, pickCheck } from './job-runner.js';

/** Tells a dry run which jobs would not be sent: those whose answer is stored, and those that repeat an earlier job. */
export class CacheForecast {
  private readonly asked = new DigestTable();

  constructor(
    private readonly cache: Cache,
    private readonly options: Pick<JobRunnerOptions, 'picker' | 'expect' | 'pages'>,
  ) {}

  async isHit(entry: Entry, job: Job): Promise<boolean> {
    const key = keyOf(job, this.cache.options);
    if (key === undefined) return false;
    const shortKey = key.slice(0, DIGEST_DIGITS);
    if (this.asked.get(shortKey) > 0) return true;
    // With no output path, loading an answer makes no folder and no file beside it.
    if (await this.isStored(key, entry, { ...job, outputPath: undefined })) return true;
    this.asked.set(shortKey, 1);
    return false;
  }

  private async isStored(key: string, entry: Entry, job: Job): Promise<boolean> {
    const { cache } = this;
    const { picker, expect, pages: paging } = this.options;
    const fieldsOf = (result: Result): unknown => recordFieldsOf(entry, result, entry.job?.outputPath);
    const pick: PickOptions = { picker, expect, fieldsOf, json: false, isSaved: false };
    if (paging && job.task.kind === 'http') {
      const options: PagesOptions = {
        paging,
        pick,
        resumeAt: undefined,
        index: 0,
        location: '',
        isStopped: (): boolean => false,
        say: (): void => undefined,
      };
      const listingKey = listingKeyOf(cache, job, options) as string;
      return (await findListing(cache, listingKey, job, options, Date.now())) !== undefined;
    }
    const stored = await cache.find(key, job);
    if (!stored || !cache.isFresh(stored.row, Date.now())) return false;
    const check = pickCheck(pick, undefined);
    const result = await cache.resultOf(stored.answer, cache.partsOf(stored.row), job, { check });
    if (result) discardResult(withPicked(result, result.checked, pick));
    return result !== undefined;
  }
}
