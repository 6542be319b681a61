import { discardOutput, writeFailureOf } from '../job/attempt.js';
import type { Job } from '../job/job.js';
import type { Result } from '../job/result.js';
import type { Bookmarks } from '../output/bookmarks.js';
import type { Console } from '../output/console.js';
import { type JobWriter, type OutputJob, succeeded } from '../output/job-writer.js';
import { PagesFile } from '../output/pages-file.js';
import { plainOutputOf } from '../output/plain.js';
import { readBookmark, writeBookmark } from '../pages/bookmark.js';
import type { PaginatorState } from '../pages/paginator.js';

export interface PageWriterOptions {
  writer: JobWriter;
  console: Console;
  /** Given under `--resume`. */
  bookmarks?: Bookmarks;
}

/**
 * Under `--keep-order`, a job whose output must wait for earlier jobs fetches more pages only while fewer than this
 * many results are held back.
 */
const MAX_HELD = 1000;

/** Writes one job's pages to stdout or to the job's file, and bookmarks each page so that `--resume` can go on there. */
export class PageWriter {
  /** Collects the pages of a job that has an output file, until the last page has come. */
  private readonly file: PagesFile | undefined;

  constructor(
    private readonly job: Job,
    private readonly item: OutputJob,
    private readonly options: PageWriterOptions,
  ) {
    const { outputPath } = job;
    const identity = item.journalEntries?.[0];
    if (identity) item.onRecorded = (): void => options.bookmarks?.delete(identity);
    this.file = outputPath === undefined ? undefined : new PagesFile(outputPath, options.bookmarks !== undefined);
  }

  /** Where an earlier run left off, provided that the pages which it saved are still there. */
  resume(): PaginatorState | undefined {
    const identity = this.item.journalEntries?.[0];
    const text = identity && this.options.bookmarks?.take(identity);
    const bookmark = text ? readBookmark(text, this.job) : undefined;
    return bookmark && (this.file?.resume(bookmark.bytes ?? 0) ?? true) ? bookmark : undefined;
  }

  /** Forgets the pages that were saved so far. */
  restart(): void {
    this.file?.resume(0);
  }

  /** Adds a page to the job's file, if it has one. Returns the job's failure if that can't be done. */
  async save(result: Result): Promise<Result | undefined> {
    try {
      await this.file?.append(result.attempt ? plainOutputOf(result.attempt) : []);
      return undefined;
    } catch (error) {
      return unstored(result, error);
    }
  }

  /**
   * Prints a saved page, or holds it until the earlier jobs are printed. `onReady` is called when the next page may be
   * fetched.
   */
  print(result: Result, position: PaginatorState, onReady: () => void): void | Promise<void> {
    const { job, item } = this;
    const { writer, console, bookmarks } = this.options;
    const identity = item.journalEntries?.[0];
    const bookmark = bookmarks && writeBookmark({ ...position, bytes: this.file?.bytes }, job);
    // Under `--resume` the next page waits for this one's bookmark, so that a kill repeats one page at most.
    if (!bookmarks && writer.mustWaitToPrint(item) && writer.heldCount < MAX_HELD) onReady();
    return writer.writePage(item, result, () => {
      if (identity && bookmark && !console.out.error) bookmarks.set(identity, bookmark);
      onReady();
    });
  }

  /** Writes the job's last result. If the job succeeded and has a file, that file gets all the pages. */
  async finish(last: Result): Promise<void> {
    const result = await this.withAllPages(last);
    const { page = 1 } = result;
    const error = result.error !== undefined && page > 1 ? `page ${page}: ${result.error}` : result.error;
    await this.options.writer.write(this.item, { ...result, error });
    if (!this.options.bookmarks || succeeded(result)) await this.file?.remove();
  }

  private async withAllPages(result: Result): Promise<Result> {
    const { attempt } = result;
    if (!this.file || !succeeded(result) || !attempt || attempt.reply?.status === 304) return result;
    const failure = await this.save(result);
    if (failure) return failure;
    discardOutput(attempt);
    return this.file.whole().then(
      (stdout): Result => ({ ...result, attempt: { ...attempt, stdout, stderr: undefined } }),
      (error: unknown): Result => unstored(result, error),
    );
  }
}

function unstored(result: Result, error: unknown): Result {
  const attempt = { ...result.attempt, ...writeFailureOf(error) };
  return { ...result, attempt, outcome: 'failed', error: attempt.error };
}
