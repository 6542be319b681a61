import { type Attempt, discardOutput, writeFailureOf } from '../job/attempt.js';
import type { HttpTask, Job, Task } from '../job/job.js';
import { type Result, resultWithoutAttempt } from '../job/result.js';
import type { Bookmarks } from '../output/bookmarks.js';
import { type Item, type JobWriter, succeeded } from '../output/job-writer.js';
import { PagesFile } from '../output/pages-file.js';
import { plainOutputOf } from '../output/plain.js';
import { readBookmark, writeBookmark } from '../pages/bookmark.js';
import { type Reading, Walk, type WalkOptions } from '../pages/walk.js';
import type { JsonOutput } from '../picking/json-output.js';
import { BadJobError } from '../support/errors.js';
import type { Host } from './host.js';
import type { Inspection } from './inspection.js';

export interface Paging extends WalkOptions {
  maxPages?: number;
  verbose?: boolean;
  /** Under `--resume`. */
  bookmarks?: Bookmarks;
  /** Whether a page has had the PATH of `--next`, or a note has said that one did not. */
  isNextChecked?: boolean;
  /** For the summary: the pages that were printed, and the jobs that `--max-pages` cut short. */
  counts: { pages: number; cut: number };
}

export interface PagedJobParts {
  host: Host;
  writer: JobWriter;
  paging: Paging;
  inspection: Inspection;
  item: Item;
  isDue?(): boolean;
  onEnd(): void;
}

/** What a server answers to a parameter that it does not know, or a cursor that it no longer does. */
const REJECTED = [400, 404, 409, 410, 422];
/** Under `--keep-order`, a job fetches ahead of its turn only while fewer than this many pages and results wait. */
const MOST_HELD = 1000;
/** A job that has begun goes before those that have not, so that its cursor doesn't age. */
const AHEAD = -(2 ** 50);

/** Runs a request and then each next page as a job of the engine's, and hands the pages to the writer. */
export class PagedJob {
  private readonly first: HttpTask;
  private readonly file: PagesFile | undefined;
  private walk: Walk;
  private reading: Reading | undefined;
  /** The page in hand, from 1, and whether its cursor is an earlier run's. */
  private page = 1;
  private isResumed = false;

  constructor(
    private readonly job: Job,
    private readonly parts: PagedJobParts,
  ) {
    this.first = job.task as HttpTask;
    this.walk = new Walk(this.first, parts.paging);
    this.file =
      job.outputPath === undefined ? undefined : new PagesFile(job.outputPath, parts.paging.bookmarks !== undefined);
  }

  start(): void {
    const { host, item, paging } = this.parts;
    const text = item.marks?.[0] && paging.bookmarks?.take(item.marks[0]);
    const bookmark = text ? readBookmark(text, this.job) : undefined;
    if (bookmark && (this.file?.resume(bookmark.bytes ?? 0) ?? true)) {
      this.walk = new Walk(this.first, paging, bookmark);
      this.isResumed = true;
      if (this.walk.isUnchecked)
        host.console.say(
          `job ${this.job.seq}: it goes on from the bookmark of an earlier release, which did not check what --next counts, so items may be missing or doubled. To be sure, run it again without --resume`,
          'yellow',
        );
    }
    this.submit();
  }

  private submit(): void {
    const { host, item, isDue } = this.parts;
    const { request, position } = this.walk;
    const isFirst = position.pages === 0;
    this.page = position.pages + 1;
    this.reading = undefined;
    host.engine.submit(
      // A fallback stands in for a whole job, and never for the rest of one.
      { ...this.job, task: request, fallback: isFirst ? this.job.fallback : undefined },
      {
        policy: isFirst ? undefined : { ...host.engine.options.policy, fallback: undefined },
        order: isFirst || this.isResumed ? undefined : AHEAD + item.place,
        isDue,
        credentialOrigin: this.first.origin,
        inspect: (attempt: Attempt, task: Task): string | undefined => this.inspect(attempt, task),
        deliver: (result: Result): Promise<void> => this.deliver(result),
        drop: (): void => this.drop(),
      },
    );
  }

  private inspect(attempt: Attempt, task: Task): string | undefined {
    if (attempt.reply?.status === 304 && this.page > 1)
      return 'HTTP 304 came in place of it. Leave out If-None-Match and If-Modified-Since';
    return this.parts.inspection.inspect(attempt, (output) => {
      if (task.kind !== 'http') return false;
      const { fallback } = this.job;
      if (fallback?.kind === 'http' && (task === fallback || task.firstUrl === fallback.url))
        return checkOnlyPage(output, task, this.parts.paging);
      this.reading = this.walk.read(output, task.url);
      return this.reading.kind === 'page' && !this.reading.isBeyond ? this.reading.isEmpty : undefined;
    });
  }

  private async deliver(delivered: Result): Promise<void> {
    const { host, paging, inspection } = this.parts;
    const { reading, page } = this;
    const result = { ...inspection.apply(delivered), page };
    if (result.outcome === 'failed') return this.recover(result);
    // To skip the rest of a job would hide that it is not whole.
    if (result.outcome === 'skipped' && page > 1) return this.end({ ...result, outcome: 'limited' });
    if (result.outcome !== 'ok' || !reading) return this.end(result);
    if (reading.kind === 'again') return this.again(result);
    if (page === 1) this.say(reading.hasMore ? `the next page is ${this.describeWay()}` : 'it has one page');
    if (reading.miss && !paging.isNextChecked)
      host.console.say(`--next: job ${this.job.seq} ends at its first page, which has ${reading.miss}`, 'yellow');
    if (reading.note) host.console.say(`job ${this.job.seq}: ${reading.note}`, 'yellow');
    paging.isNextChecked ||= reading.hasMore || reading.miss !== undefined;
    this.isResumed = false;
    if (reading.isBeyond) return this.end(withoutOutput(result));
    paging.counts.pages += 1;
    const isCut = reading.hasMore && page >= (paging.maxPages ?? Number.POSITIVE_INFINITY);
    if (isCut) paging.counts.cut += 1;
    return reading.hasMore && !isCut ? this.goOn(result) : this.end(result);
  }

  private recover(result: Result): Promise<void> | void {
    const { host, item, paging } = this.parts;
    const status = result.attempt?.reply?.status ?? 0;
    const isRejected = REJECTED.includes(status);
    if (isRejected && this.walk.dropGuess()) return this.again(result);
    if (this.walk.endsAt(status)) return this.end(withoutOutput({ ...result, outcome: 'ok', error: undefined }));
    if (!this.isResumed || host.engine.stopped || !this.mayHaveExpired(result)) return this.end(result);
    const { source, line } = item.entry.record;
    host.console.say(
      `${source}:${line}: the cursor of page ${this.page} has expired or fails${status >= 400 ? ` (HTTP ${status})` : ''}, so the job starts over and its pages come again`,
      'yellow',
    );
    this.walk = new Walk(this.first, paging);
    this.isResumed = false;
    this.file?.resume(0);
    return this.again(result);
  }

  /**
   * Servers answer an old cursor with any error, with a 200 that says so, or with the first page. The bookmark stays
   * until a new first page has come, so an outage loses nothing.
   */
  private mayHaveExpired({ attempt, task }: Result): boolean {
    const status = attempt?.reply?.status;
    // A link may lead to a host that served only that listing.
    if (status === undefined) return task?.kind === 'http' && task.origin !== this.first.origin;
    return status >= 400 ? status !== 429 : attempt?.fault === 'final' && attempt.writeError === undefined;
  }

  private again({ attempt }: Result): void {
    discardOutput(attempt);
    this.submit();
  }

  private async goOn(result: Result): Promise<void> {
    const {
      host,
      writer,
      paging: { bookmarks },
      item,
    } = this.parts;
    const failure = await this.save(result);
    if (failure) return this.finish(failure);
    const identity = item.marks?.[0];
    const bookmark = bookmarks && writeBookmark({ ...this.walk.position, bytes: this.file?.bytes }, this.job);
    // A page that is fetched before the last is in the journal could be repeated after a kill.
    const goesAhead = !bookmarks && writer.isEarly(item) && writer.heldCount < MOST_HELD;
    const writing = writer.writePage(item, result, () => {
      if (identity && bookmark && !host.console.out.error) bookmarks.set(identity, bookmark);
      if (!goesAhead) this.submit();
    });
    if (goesAhead) this.submit();
    await writing;
  }

  /** Gives the failure, if the page can't be added to the job's file. */
  private async save(result: Result): Promise<Result | undefined> {
    try {
      await this.file?.append(result.attempt ? plainOutputOf(result.attempt) : []);
      return undefined;
    } catch (error) {
      return unstored(result, error);
    }
  }

  private async end(result: Result): Promise<void> {
    const { file } = this;
    if (!file || !succeeded(result) || !result.attempt || result.attempt.reply?.status === 304)
      return this.finish(result);
    const failure = await this.save(result);
    if (failure) return this.finish(failure);
    discardOutput(result.attempt);
    const whole = await file.whole().then(
      (stdout): Result => ({ ...result, attempt: { ...result.attempt, stdout, stderr: undefined } }),
      (error: unknown): Result => unstored(result, error),
    );
    return this.finish(whole);
  }

  private async finish(result: Result): Promise<void> {
    const { writer, item, paging, onEnd } = this.parts;
    onEnd();
    const error = result.error !== undefined && this.page > 1 ? `page ${this.page}: ${result.error}` : result.error;
    await writer.write(item, { ...result, error });
    if (!paging.bookmarks || succeeded(result)) await this.file?.remove();
  }

  /** The run has stopped. A job that has printed pages in it has not succeeded, and says so. */
  private drop(): void {
    const { writer, item, host } = this.parts;
    if (this.page === 1 || this.isResumed) writer.passOver(item);
    else
      writer.track(
        this.finish({ ...resultWithoutAttempt('failed', 'the run was stopped before it'), page: this.page }).catch(
          (error: unknown) => host.fail(error),
        ),
      );
  }

  private describeWay(): string {
    const {
      way,
      turns: [turn],
    } = this.walk.position;
    return `${way}${turn && 'param' in turn && !this.parts.paging.ways ? `, sent as ${turn.param}` : ''}`;
  }

  private say(message: string): void {
    if (this.parts.paging.verbose) this.parts.host.console.say(`job ${this.job.seq}: ${message}`, 'dim');
  }
}

/** A fallback's pages are not followed, so it must have only one. */
function checkOnlyPage(output: JsonOutput, task: HttpTask, { select, ignored }: Paging): false {
  const reading = output.isHtml ? undefined : new Walk(task, { select, ignored }).read(output, task.url);
  if (reading && (reading.kind === 'again' || reading.hasMore))
    throw new BadJobError("it has a next page, and a fallback's pages are not followed. Give its URL as a job");
  return false;
}

function withoutOutput(result: Result): Result {
  discardOutput(result.attempt);
  return { ...result, attempt: { ...result.attempt, stdout: undefined, error: undefined } };
}

function unstored(result: Result, error: unknown): Result {
  const attempt = { ...result.attempt, ...writeFailureOf(error) };
  return { ...result, attempt, outcome: 'failed', error: attempt.error };
}
