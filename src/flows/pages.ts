import type { Check, Send } from '../engine/send.js';
import { discardOutput } from '../job/attempt.js';
import type { HttpTask, Job } from '../job/job.js';
import { type Result, resultWithoutAttempt } from '../job/result.js';
import { type Position, type Reading, Walk, type WalkOptions } from '../pages/walk.js';
import type { JsonOutput } from '../picking/json-output.js';
import { type PickedOutput, type PickOptions, pickFrom, withPicked } from '../picking/picked-output.js';
import { BadJobError } from '../support/errors.js';
import { checkOutput } from './check-output.js';

/** How a run follows pages. All its jobs share one of these. */
export interface Paging extends WalkOptions {
  maxPages?: number;
  verbose?: boolean;
  /** Whether the PATH of `--next` has been seen in a page, or a warning has said that it was not. */
  isNextChecked?: boolean;
  /** For the summary: the pages that were printed, and the jobs that `--max-pages` cut short. */
  counts: { pages: number; cut: number };
}

export interface PagesOptions {
  paging: Paging;
  pick: PickOptions;
  /** Where an earlier run left off. */
  resumeAt: Position | undefined;
  /** The job's index in its list, and its file and line for messages. */
  index: number;
  location: string;
  isStopped(): boolean;
  say(message: string, colour: 'yellow' | 'dim'): void;
}

export type PageEvent =
  /** A page that more will follow. `position` is where to resume once it has been written. */
  | { kind: 'page'; result: Result; position: Position }
  /** The job's last page, or its failure. */
  | { kind: 'last'; result: Result }
  /** The earlier run's cursor no longer works, so the pages come again from the first. */
  | { kind: 'restart' };

type PageReading = Extract<Reading, { kind: 'page' }>;

/** What a server answers to a parameter that it does not know, or to a cursor that has expired. */
const REJECTED = [400, 404, 409, 410, 422];
/** Puts a job's later pages before all jobs that have not begun, so that its cursor does not expire in the queue. */
const AHEAD = -(2 ** 50);

/**
 * Sends a request, and then the request for each next page. The next page is sent only when the caller asks for it. A
 * job that is stopped before it has fetched anything gives no event.
 */
export async function* pages(job: Job, send: Send, options: PagesOptions): AsyncGenerator<PageEvent, void> {
  const { paging, pick, resumeAt, say } = options;
  const first = job.task as HttpTask;
  let walk = new Walk(first, paging, resumeAt);
  // Whether the next request uses the cursor of an earlier run.
  let isResumed = resumeAt !== undefined;
  if (isResumed && walk.isUnchecked)
    say(
      `job ${job.seq}: it goes on from the bookmark of an earlier release, which did not check what --next counts, so items may be missing or doubled. To be sure, run it again without --resume`,
      'yellow',
    );

  for (;;) {
    const page = walk.position.pages + 1;
    const isFirst = page === 1;
    // A fallback replaces a whole job, so only the first page has one.
    const sent = await send(
      { ...job, task: walk.request, fallback: isFirst ? job.fallback : undefined },
      {
        policy: isFirst ? undefined : { fallback: undefined },
        order: isFirst || isResumed ? undefined : AHEAD + options.index,
        credentialOrigin: first.origin,
        check: pageCheck(job, walk, options),
      },
    );
    if (!sent && (isFirst || isResumed)) return;
    if (!sent) return yield last({ ...resultWithoutAttempt('failed', 'the run was stopped before it'), page });

    const { reading, picked } = sent.checked ?? {};
    const result = { ...withPicked(sent, picked, pick), page };
    if (result.outcome === 'failed') {
      const status = result.attempt?.reply?.status ?? 0;
      const hasOtherGuess = REJECTED.includes(status) && walk.dropGuess();
      if (!hasOtherGuess) {
        if (walk.endsAt(status)) return yield last(withoutOutput({ ...result, outcome: 'ok', error: undefined }));
        if (!isResumed || options.isStopped() || !mayHaveExpired(result, first)) return yield last(result);
        say(
          `${options.location}: the cursor of page ${page} has expired or fails${status >= 400 ? ` (HTTP ${status})` : ''}, so the job starts over and its pages come again`,
          'yellow',
        );
        [walk, isResumed] = [new Walk(first, paging), false];
        yield { kind: 'restart' };
      }
      discardOutput(result.attempt);
      continue;
    }
    // A job that is half done counts as limited, because "skipped" would hide that pages are missing.
    if (result.outcome === 'skipped' && !isFirst) return yield last({ ...result, outcome: 'limited' });
    if (result.outcome !== 'ok' || !reading) return yield last(result);
    if (reading.kind === 'again') {
      discardOutput(result.attempt);
      continue;
    }

    isResumed = false;
    tellOf(reading, job, isFirst ? walk.position : undefined, options);
    if (reading.isBeyond) return yield last(withoutOutput(result));
    const isCut = reading.hasMore && page >= (paging.maxPages ?? Number.POSITIVE_INFINITY);
    paging.counts.pages += 1;
    if (isCut) paging.counts.cut += 1;
    if (!reading.hasMore || isCut) return yield last(result);
    yield { kind: 'page', result, position: walk.position };
  }
}

function last(result: Result): PageEvent {
  return { kind: 'last', result };
}

/** Reads a response as the job's next page, and picks from it unless it lies beyond the end or is asked for again. */
function pageCheck(
  { fallback }: Job,
  walk: Walk,
  { paging, pick }: PagesOptions,
): Check<{ reading?: Reading; picked?: PickedOutput } | undefined> {
  return (attempt, task) => {
    if (attempt.reply?.status === 304 && walk.position.pages > 0)
      return { error: 'HTTP 304 came in place of it. Leave out If-None-Match and If-Modified-Since' };
    return checkOutput(attempt, (output) => {
      if (task.kind !== 'http') return { picked: pickFrom(output, pick, false) };
      if (fallback?.kind === 'http' && (task === fallback || task.firstUrl === fallback.url)) {
        requireOnePage(output, task, paging);
        return { picked: pickFrom(output, pick, false) };
      }
      const reading = walk.read(output, task.url);
      const isPrinted = reading.kind === 'page' && !reading.isBeyond;
      return { reading, picked: isPrinted ? pickFrom(output, pick, reading.isEmpty) : undefined };
    });
  };
}

/** A fallback's pages are not followed, so a fallback that has a next page fails. */
function requireOnePage(output: JsonOutput, task: HttpTask, { select, ignored }: Paging): void {
  const reading = output.isHtml ? undefined : new Walk(task, { select, ignored }).read(output, task.url);
  if (reading && (reading.kind === 'again' || reading.hasMore))
    throw new BadJobError("it has a next page, and a fallback's pages are not followed. Give its URL as a job");
}

/** Prints what the user should know about a page. `afterFirst` is given for a job's first page. */
function tellOf(reading: PageReading, { seq }: Job, afterFirst: Position | undefined, options: PagesOptions): void {
  const { paging, say } = options;
  if (afterFirst && paging.verbose) {
    const [next] = afterFirst.turns;
    const param = next && 'param' in next && !paging.ways ? `, sent as ${next.param}` : '';
    say(`job ${seq}: ${reading.hasMore ? `the next page is ${afterFirst.way}${param}` : 'it has one page'}`, 'dim');
  }
  if (reading.miss && !paging.isNextChecked)
    say(`--next: job ${seq} ends at its first page, which has ${reading.miss}`, 'yellow');
  if (reading.note) say(`job ${seq}: ${reading.note}`, 'yellow');
  paging.isNextChecked ||= reading.hasMore || reading.miss !== undefined;
}

/**
 * Whether this failure may mean that an earlier run's cursor has expired. Servers answer an old cursor with any error,
 * with a 200 that says so, or with the first page. The bookmark stays until a new first page has come, so starting over
 * during an outage loses nothing.
 */
function mayHaveExpired({ attempt, task }: Result, first: HttpTask): boolean {
  const status = attempt?.reply?.status;
  // With no answer at all: a link may lead to a host that existed only for that listing.
  if (status === undefined) return task?.kind === 'http' && task.origin !== first.origin;
  return status >= 400 ? status !== 429 : attempt?.fault === 'final' && attempt.writeError === undefined;
}

function withoutOutput(result: Result): Result {
  discardOutput(result.attempt);
  return { ...result, attempt: { ...result.attempt, stdout: undefined, error: undefined } };
}
