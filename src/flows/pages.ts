import { AHEAD, type Check, type Send } from '../engine/send.js';
import { discardOutput } from '../job/attempt.js';
import type { HttpTask, Job } from '../job/job.js';
import { type Result, resultWithoutAttempt } from '../job/result.js';
import { type PageOutcome, Paginator, type PaginatorOptions, type PaginatorState } from '../pages/paginator.js';
import type { JsonOutput } from '../picking/json-output.js';
import { type PickedOutput, type PickOptions, pickFrom, withPicked } from '../picking/picked-output.js';
import { BadJobError } from '../support/errors.js';
import { checkOutput } from './check-output.js';

/** How a run follows pages. All its jobs share one of these. */
export interface Paging extends PaginatorOptions {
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
  resumeAt: PaginatorState | undefined;
  /** The job's index in its list, and its file and line for messages. */
  index: number;
  location: string;
  isStopped(): boolean;
  say(message: string, colour: 'yellow' | 'dim'): void;
}

export type PageEvent =
  /** A page that more will follow. `position` is where to resume once it has been written. */
  | { kind: 'page'; result: Result; position: PaginatorState }
  /** The job's last page, or its failure. */
  | { kind: 'last'; result: Result }
  /** The earlier run's cursor no longer works, so the pages come again from the first. */
  | { kind: 'restart' };

type PrintedPage = Extract<PageOutcome, { kind: 'page' }>;

/** What a server answers to a parameter that it does not know, or to a cursor that has expired. */
const REJECTED = [400, 404, 409, 410, 422];

/**
 * Sends a request, and then the request for each next page. The next page is sent only when the caller asks for it. A
 * job that is stopped before it has fetched anything gives no event.
 */
export async function* pages(job: Job, send: Send, options: PagesOptions): AsyncGenerator<PageEvent, void> {
  const { paging, pick, resumeAt, say } = options;
  const first = job.task as HttpTask;
  let paginator = new Paginator(first, paging, resumeAt);
  // Whether the next request uses the cursor of an earlier run.
  let isResumed = resumeAt !== undefined;
  if (isResumed && paginator.isUnchecked)
    say(
      `job ${job.seq}: it goes on from the bookmark of an earlier release, which did not check what --next counts, so items may be missing or doubled. To be sure, run it again without --resume`,
      'yellow',
    );

  for (;;) {
    const page = paginator.position.pages + 1;
    const isFirst = page === 1;
    // A fallback or an accepted error stands for a whole job. On a later page it would hide that pages are missing.
    const sent = await send(
      { ...job, task: paginator.request, fallback: isFirst ? job.fallback : undefined },
      {
        policy: isFirst ? undefined : { fallback: undefined, accept: undefined },
        // Later pages go first, so that the cursor does not expire in the queue.
        order: isFirst || isResumed ? undefined : AHEAD + options.index,
        credentialOrigin: first.origin,
        check: pageCheck(job, paginator, options),
      },
    );
    if (!sent && (isFirst || isResumed)) return;
    if (!sent) return yield last({ ...resultWithoutAttempt('failed', 'the run was stopped before it'), page });

    const { outcome, picked } = sent.checked ?? {};
    const result = { ...withPicked(sent, picked, pick), page };
    if (result.outcome === 'failed') {
      const status = result.attempt?.reply?.status ?? 0;
      const hasOtherGuess = REJECTED.includes(status) && paginator.dropGuess();
      if (!hasOtherGuess) {
        if (paginator.endsAt(status)) return yield last(withoutOutput({ ...result, outcome: 'ok', error: undefined }));
        if (!isResumed || options.isStopped() || !mayHaveExpired(result, first)) return yield last(result);
        say(
          `${options.location}: the cursor of page ${page} has expired or fails${status >= 400 ? ` (HTTP ${status})` : ''}, so the job starts over and its pages come again`,
          'yellow',
        );
        [paginator, isResumed] = [new Paginator(first, paging), false];
        yield { kind: 'restart' };
      }
      discardOutput(result.attempt);
      continue;
    }
    // A job that is half done counts as limited, because "skipped" would hide that pages are missing.
    if (result.outcome === 'skipped' && !isFirst) return yield last({ ...result, outcome: 'limited' });
    if (result.outcome !== 'ok' || !outcome) return yield last(result);
    if (outcome.kind === 'again') {
      discardOutput(result.attempt);
      continue;
    }

    isResumed = false;
    printNotesOn(outcome, job, isFirst ? paginator.position : undefined, options);
    if (outcome.isBeyond) return yield last(withoutOutput(result));
    const isCut = outcome.hasMore && page >= (paging.maxPages ?? Number.POSITIVE_INFINITY);
    paging.counts.pages += 1;
    if (isCut) paging.counts.cut += 1;
    if (!outcome.hasMore || isCut) return yield last(result);
    yield { kind: 'page', result, position: paginator.position };
  }
}

function last(result: Result): PageEvent {
  return { kind: 'last', result };
}

/**
 * Reads a response as the job's next page, and applies `--select` and `--column` to it, unless the page is past the
 * listing's end or must be requested again.
 */
function pageCheck(
  { fallback }: Job,
  paginator: Paginator,
  { paging, pick }: PagesOptions,
): Check<{ outcome?: PageOutcome; picked?: PickedOutput } | undefined> {
  return (attempt, task, result) => {
    if (attempt.reply?.status === 304 && paginator.position.pages > 0)
      return { error: 'HTTP 304 came in place of it. Leave out If-None-Match and If-Modified-Since' };
    const page = paginator.position.pages + 1;
    const jobFields = (): unknown => pick.fieldsOf({ ...result(), page });
    return checkOutput(attempt, { expect: pick.expect, jobFields }, (output) => {
      if (task.kind !== 'http' || attempt.isAccepted) return { picked: pickFrom(output, pick, false) };
      if (fallback?.kind === 'http' && (task === fallback || task.firstUrl === fallback.url)) {
        requireOnePage(output, task, paging);
        return { picked: pickFrom(output, pick, false) };
      }
      const outcome = paginator.read(output, task.url);
      const isPrinted = outcome.kind === 'page' && !outcome.isBeyond;
      return { outcome, picked: isPrinted ? pickFrom(output, pick, outcome.isEmpty) : undefined };
    });
  };
}

/** A fallback's pages are not followed, so a fallback that has a next page fails. */
function requireOnePage(output: JsonOutput, task: HttpTask, { select, ignored }: Paging): void {
  const outcome = output.isHtml ? undefined : new Paginator(task, { select, ignored }).read(output, task.url);
  if (outcome && (outcome.kind === 'again' || outcome.hasMore))
    throw new BadJobError("it has a next page, and a fallback's pages are not followed. Give its URL as a job");
}

/**
 * Prints what the user should know about a page. `afterFirst` is the paginator's state, given only after a job's first
 * page.
 */
function printNotesOn(
  outcome: PrintedPage,
  { seq }: Job,
  afterFirst: PaginatorState | undefined,
  options: PagesOptions,
): void {
  const { paging, say } = options;
  if (afterFirst && paging.verbose) {
    const [next] = afterFirst.turns;
    const param = next && 'param' in next && !paging.strategies ? `, sent as ${next.param}` : '';
    say(`job ${seq}: ${outcome.hasMore ? `the next page is ${afterFirst.way}${param}` : 'it has one page'}`, 'dim');
  }
  if (outcome.miss && !paging.isNextChecked)
    say(`--next: job ${seq} ends at its first page, which has ${outcome.miss}`, 'yellow');
  if (outcome.note) say(`job ${seq}: ${outcome.note}`, 'yellow');
  paging.isNextChecked ||= outcome.hasMore || outcome.miss !== undefined;
}

/**
 * Whether this failure may mean that an earlier run's cursor has expired. Servers answer an old cursor with any error,
 * with a 200 that says so, or with the first page. The bookmark stays until a new first page has come, so starting over
 * during an outage loses nothing.
 */
function mayHaveExpired({ attempt, task }: Result, first: HttpTask): boolean {
  const status = attempt?.reply?.status;
  // With no response at all, suspect only a link to another origin, which may have existed just for that listing.
  if (status === undefined) return task?.kind === 'http' && task.origin !== first.origin;
  return status >= 400 ? status !== 429 : attempt?.fault === 'final' && attempt.writeError === undefined;
}

function withoutOutput(result: Result): Result {
  discardOutput(result.attempt);
  return { ...result, attempt: { ...result.attempt, stdout: undefined, error: undefined } };
}
