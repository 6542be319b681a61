import { isJsonObject } from '../input/fields.js';
import type { HttpTask } from '../job/job.js';
import type { JsonOutput } from '../picking/json-output.js';
import { digest } from '../support/digest.js';
import { BadJobError } from '../support/errors.js';
import { redact } from '../support/secrets.js';
import { printable } from '../support/text.js';
import { KNOWN_STRATEGIES } from './known-strategies.js';
import { checkLastPage } from './last-page.js';
import { LoopDetector } from './loop-detector.js';
import { Page, type PageOptions } from './page.js';
import { checkStatuses, errorIn, type Statuses } from './page-errors.js';
import { isSameParam, isSameRequest, type PageRequest, requestFor, withBodyGuesses } from './page-request.js';
import { hasMoreFlagsOf, isEmptyListing, nextPointersOf, saysLast } from './signs.js';
import { type CountingState, END, type NextPage, type PagingStrategy } from './strategy.js';
import { countsReached, type ListingProgress, progressWith, shortfallsOf } from './totals.js';

export interface PaginatorOptions extends PageOptions {
  /** The strategies from `--next`. If absent, the strategy is detected from the first page. */
  strategies?: readonly PagingStrategy[];
}

/** A paginator's state between two pages, which is all it needs to resume. Stored in bookmarks: don't rename fields. */
export interface PaginatorState {
  /** The number of pages read so far. */
  pages: number;
  /** The name of the paging strategy in use. */
  way?: string;
  /** The remaining candidate requests for the next page. The first is tried next. */
  turns: PageRequest[];
  /** The previous page's digest, and whether that page was JSON. */
  last?: string;
  wasJson?: boolean;
  /** Whether the previous page was XML, or text other than HTML. */
  wasData?: boolean;
  /** The top-level keys of the latest page that had an array of items. */
  keys?: string[];
  /** Whether the previous page said that more follow. */
  promised?: boolean;
  /** Whether the previous page returned the same cursor that it was requested with. */
  echoed?: boolean;
  /** The first page's fingerprint. Some servers answer an expired cursor with the first page. */
  start?: string;
  /** Whether the total or the page count that the previous page stated had been reached. */
  isCounted?: boolean;
  statuses?: Statuses;
  tally?: ListingProgress;
  counter?: CountingState;
}

/** The outcome of reading a response. `again` means: don't print it, and send the paginator's new `request`. */
export type PageOutcome =
  | { kind: 'again' }
  /**
   * `isBeyond`: the response is past the end of the listing. `miss`: a message that the first page lacks the PATH of
   * `--next`, either because it is the only page or because of a typo.
   */
  | { kind: 'page'; hasMore: boolean; isEmpty: boolean; isBeyond: boolean; miss?: string; note?: string };

const OUT_OF_RANGE = [400, 416, 422];
const AGAIN: PageOutcome = { kind: 'again' };
const PAST_END: PageOutcome = { kind: 'page', hasMore: false, isEmpty: true, isBeyond: true };

/**
 * Tracks one job's progress through a paginated listing. The caller sends `request` and passes the response to `read`,
 * which checks the page and works out the next request. This class neither sends nor prints.
 */
export class Paginator {
  private readonly loopDetector = new LoopDetector();
  /**
   * The previous page's ids. Kept only while the paging parameter is still a guess, or if the strategy may request a
   * page past the end.
   */
  private lastIds: ReadonlySet<string> | undefined;
  /** The number of pages that an earlier run had read. */
  private readonly resumedAt: number;

  constructor(
    private readonly first: HttpTask,
    private readonly options: PaginatorOptions,
    public position: PaginatorState = { pages: 0, turns: [] },
  ) {
    this.resumedAt = position.pages;
    if (position.start) this.loopDetector.add(position.start);
  }

  get request(): HttpTask {
    const [candidate] = this.position.turns;
    return candidate ? requestFor(this.first, candidate) : this.first;
  }

  /**
   * Whether the state is from an older release, which counted a parameter up without checking whether it counts pages
   * or items.
   */
  get isUnchecked(): boolean {
    return this.strategy?.correct !== undefined && !this.position.counter;
  }

  private get strategy(): PagingStrategy | undefined {
    return (this.options.strategies ?? KNOWN_STRATEGIES).find(({ name }) => name === this.position.way);
  }

  /**
   * Checks a response and advances to the next page. `url` is where the response came from. Throws a `BadJobError` if
   * the listing can't be followed.
   */
  read(output: JsonOutput, url: string): PageOutcome {
    const { position, request } = this;
    if (
      this.mayOvershoot &&
      (output.attempt.reply?.status === 204 || (!position.wasJson && !output.attempt.stdout?.size))
    )
      return PAST_END;
    const page = new Page(output, request, url, position.pages + 1, this.options);
    this.checkBody(page);
    const { statuses, note: errorNote } = checkStatuses(page, position.statuses);

    const content = page.digest;
    // Two different pages may be equal if they are empty or hold only scalars, so hash their request too.
    const fingerprint = page.items?.some(isJsonObject)
      ? content
      : digest(`${content} ${request.url} ${request.body} ${JSON.stringify(position.turns[0])}`).slice(0, 16);
    const repeatOutcome = this.checkRepeat(page, content, fingerprint);
    if (repeatOutcome) return repeatOutcome;

    const [strategy, next] = this.findNextPage(page);
    if (next.startsOver) {
      this.position = { pages: 0, turns: next.candidates };
      return AGAIN;
    }
    const guesses = this.candidatesOf(next);
    // Building the next request here makes an unusable URL fail the page that gave it.
    const echoed = guesses[0] !== undefined && isSameRequest(requestFor(this.first, guesses[0]), request);
    // Solr and CloudWatch end with an empty page that echoes the cursor. A page with items that echoes it is not the
    // end: Crossref's cursor never changes.
    const isSpent = echoed && page.size === 0;
    const { first, options } = this;
    const tally = progressWith(page, position.tally);
    const promised = hasMoreFlagsOf(page).length + shortfallsOf(page, tally, first, true).length > 0;
    const reached = strategy?.overshoots && !promised ? countsReached(page, tally, first) : undefined;
    // Require both the total and the page count, as either alone may be capped or mean something else.
    const isComplete = reached?.items && reached.pages && nextPointersOf(page, true).length === 0;
    const turns = isSpent || isComplete ? [] : guesses;
    const isStrategyGiven = options.strategies !== undefined;
    const followed = this.strategy ?? (isStrategyGiven ? strategy : undefined);
    const isResumed = position.pages > 0 && position.pages === this.resumedAt;
    const ending = {
      first,
      progress: tally,
      strategy: followed,
      spentCursor: next.spentCursor,
      isStrategyGiven,
      echoed,
      isResumed,
    };
    const endNote =
      turns.length > 0 ? undefined : checkLastPage(page, { ...ending, promised: position.promised === true });
    const note = [errorNote, endNote].filter(Boolean).join('; ') || undefined;

    this.loopDetector.add(fingerprint);
    this.lastIds = turns.length > 1 || strategy?.overshoots ? new Set(page.ids) : undefined;
    this.position = {
      keys: page.items && page.format !== 'text' ? (page.keys ?? []) : position.keys,
      promised,
      isCounted: reached?.items || reached?.pages || undefined,
      statuses,
      pages: page.number,
      way: strategy?.name,
      turns,
      last: content,
      wasJson: page.format === 'json',
      wasData: page.format === 'xml' || (page.format === 'text' && !output.isHtml) || undefined,
      echoed: (echoed && 'param' in (guesses[0] as PageRequest)) || undefined,
      start: page.number === 1 ? fingerprint : position.start,
      tally,
      counter: next.counter,
    };
    const isEmpty = page.isEmpty && (turns.length > 0 || page.number > 1 || isEmptyListing(page));
    const miss =
      strategy || page.isEmpty || saysLast(page) ? undefined : options.strategies?.[0]?.describeMissingPath?.(page);
    const isBeyond = isEmpty && strategy?.overshoots === true;
    return { kind: 'page', hasMore: turns.length > 0, isEmpty, isBeyond, miss, note };
  }

  /**
   * Handles a page that repeats earlier items, as the end of the listing or as a wrong guess at the parameter. Throws
   * if neither explains the repeat. Returns undefined if the page is new.
   */
  private checkRepeat(page: Page, content: string, fingerprint: string): PageOutcome | undefined {
    const { position, strategy, lastIds } = this;
    const isSame = content === position.last && (page.format === 'json' ? !page.isEmpty : page.size !== 0);
    // Some servers answer a request beyond the end with the last page again.
    const { echoed, counter, tally, promised } = position;
    const looksLast = echoed || counter?.isShort || (counter && tally && tally.items === tally.total);
    if (isSame && looksLast && !promised) return PAST_END;
    const corrected = !isSame && counter && strategy?.correct?.(page, counter);
    if (corrected) {
      this.position = { ...position, turns: this.candidatesOf(corrected), counter: corrected.counter };
      return AGAIN;
    }
    const isIgnored = isSame && (position.pages === 1 || fingerprint === content || counter !== undefined);
    // A listing that changes never repeats a page exactly, so also compare ids.
    const known = page.ids?.filter((id) => lastIds?.has(id)).length ?? 0;
    const isMostlyKnown = known > (page.size ?? 0) / 2;
    if ((isIgnored || isMostlyKnown) && this.dropGuess()) return AGAIN;
    if (isIgnored || this.loopDetector.has(fingerprint) || (isMostlyKnown && known > 1))
      throw new BadJobError(this.describeRepeat());
    return undefined;
  }

  /** The candidate requests for the next page. Once a parameter has worked, only that parameter is used. */
  private candidatesOf(next: NextPage): PageRequest[] {
    const [current] = this.position.turns;
    const guesses = withBodyGuesses(this.first, next.candidates);
    const proven = guesses.filter((candidate) => current && isSameParam(candidate, current));
    return proven.length > 0 ? proven : guesses;
  }

  /** Drops the current candidate request, which the server rejected or ignored. Returns false if it is the only one. */
  dropGuess(): boolean {
    if (this.position.turns.length < 2) return false;
    this.position = { ...this.position, turns: this.position.turns.slice(1) };
    return true;
  }

  /** Whether this status means that the previous page was the last. WordPress answers 400 past the end. */
  endsAt(status: number): boolean {
    return this.mayOvershoot && (status === 404 || (this.position.isCounted === true && OUT_OF_RANGE.includes(status)));
  }

  private get mayOvershoot(): boolean {
    return this.strategy?.overshoots === true && !this.position.promised;
  }

  /**
   * Throws if the body is a login page, an error or otherwise unlike the earlier pages. With status 200, no items and
   * no next page, such a body would pass for the last page.
   */
  private checkBody(page: Page): void {
    const {
      strategy,
      position: { keys, wasJson, wasData, pages },
    } = this;
    const { output } = page;
    const isLinked = /rel="?(next|prev|first|last)/i.test(output.header('link') ?? '');
    if (wasJson || (pages === 0 && !isLinked && isBroken(output))) output.require('--paginate');
    if (wasData && output.isHtml) throw new BadJobError('it is HTML, unlike the pages before it. Check the login');
    const error = errorIn(page);
    if (error) throw new BadJobError(`it has an error in place of items: ${error}`);
    const isOtherShape = Boolean(keys?.length) && Array.isArray(page.value) && page.value.length > 0;
    if (!keys || (page.items && !isOtherShape)) return;
    // In XML, a single item is not parsed as an array.
    const mayOmitItems = strategy?.omitsItems || page.format === 'xml';
    if (mayOmitItems && (page.keys?.every((key) => keys.includes(key)) || strategy?.follow(page)?.candidates.length))
      return;
    const text = page.output.attempt.stdout?.excerpt().slice(0, 200) ?? '';
    throw new BadJobError(`it has no items, unlike the pages before it: ${redact(printable(text)).trim()}`);
  }

  /** Asks the job's strategy for the next page, or tries each strategy if none has been chosen yet. */
  private findNextPage(page: Page): [PagingStrategy | undefined, NextPage] {
    const { strategy: known, options } = this;
    if (saysLast(page)) return [known, END];
    let ended: [PagingStrategy | undefined, NextPage] = [known, END];
    for (const strategy of known ? [known] : (options.strategies ?? KNOWN_STRATEGIES)) {
      const next = strategy.follow(page, this.position.counter);
      if (next?.candidates.length) return [strategy, next];
      if (next) ended = [strategy, next];
    }
    return ended;
  }

  private describeRepeat(): string {
    const [candidate] = this.position.turns;
    return candidate && 'param' in candidate && this.position.pages === 1
      ? `it is the first page again, so the server ignores ${candidate.param}. Name the right parameter with --next`
      : 'it is an earlier page again, so the pages loop. Check --next, or use --max-pages';
  }
}

/** Whether the body is HTML or invalid JSON. A login page or truncated JSON would pass for a one-page listing. */
function isBroken(output: JsonOutput): boolean {
  const isJsonType = /[/+]json\b(?!-|l)/i.test(output.header('content-type') ?? '');
  return output.value === undefined && Boolean(output.attempt.stdout?.size) && (output.isHtml || isJsonType);
}
