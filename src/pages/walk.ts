import { isJsonObject } from '../input/fields.js';
import type { HttpTask } from '../job/job.js';
import type { JsonOutput } from '../picking/json-output.js';
import { digest } from '../support/digest.js';
import { BadJobError } from '../support/errors.js';
import { redact } from '../support/secrets.js';
import { printable } from '../support/text.js';
import { checkEnding } from './ending.js';
import { KNOWN_WAYS } from './known-ways.js';
import { Page, type PageOptions } from './page.js';
import { checkStatuses, errorIn, type Statuses } from './page-errors.js';
import { flagsOfMore, isEmptyListing, pointersOf, saysLast } from './signs.js';
import { countsReached, shortfallsOf, type Tally, tallyWith } from './totals.js';
import { Trail } from './trail.js';
import { isSameParam, isSameRequest, requestFor, type Turn, withBodyGuesses } from './turn.js';
import { type Counter, END, type Lead, type Way } from './way.js';

export interface WalkOptions extends PageOptions {
  /** Those of `--next`. Left out, the first page shows the way. */
  ways?: readonly Way[];
}

/** Where a walk stands between two pages: all that is needed to go on. */
export interface Position {
  /** How many pages are behind it. */
  pages: number;
  way?: string;
  /** The ways left to ask for the next. Several are guesses, of which the first is tried. */
  turns: Turn[];
  /** The digest of the page before, and whether that was JSON. */
  last?: string;
  wasJson?: boolean;
  /** Whether it was XML or a text other than HTML. */
  wasData?: boolean;
  /** The keys that stood beside its items, if it had any items, and whether it said that more follow. */
  keys?: string[];
  promised?: boolean;
  /** Whether the page before gave back the cursor that it was asked for with. */
  echoed?: boolean;
  /** The digest of the first page, which some servers send for a cursor that has expired. */
  start?: string;
  /** Whether the total or the number of pages on the page before was just what had come. */
  isCounted?: boolean;
  statuses?: Statuses;
  tally?: Tally;
  counter?: Counter;
}

/** What a response amounts to. `again`: it is not to be printed, and the page is asked for in another way. */
export type Reading =
  | { kind: 'again' }
  /** `miss` says that a first page lacks the PATH of `--next`, as an only page may, or one with a typing error. */
  | { kind: 'page'; hasMore: boolean; isEmpty: boolean; isBeyond: boolean; miss?: string; note?: string };

const OUT_OF_RANGE = [400, 416, 422];
const AGAIN: Reading = { kind: 'again' };
const BEYOND: Reading = { kind: 'page', hasMore: false, isEmpty: true, isBeyond: true };

/** One job's way through its pages. It knows what to ask for next, and neither sends nor prints. */
export class Walk {
  private readonly trail = new Trail();
  /** The ids on the page before, while a guess is not proven or a parameter is counted up. */
  private lastIds: ReadonlySet<string> | undefined;
  /** How many pages were behind it when it began. */
  private readonly resumedAt: number;

  constructor(
    private readonly first: HttpTask,
    private readonly options: WalkOptions,
    public position: Position = { pages: 0, turns: [] },
  ) {
    this.resumedAt = position.pages;
    if (position.start) this.trail.add(position.start);
  }

  get request(): HttpTask {
    const [turn] = this.position.turns;
    return turn ? requestFor(this.first, turn) : this.first;
  }

  /** Whether it is at a bookmark of a release that counted a parameter up with no check of what that counts. */
  get isUnchecked(): boolean {
    return this.way?.correct !== undefined && !this.position.counter;
  }

  private get way(): Way | undefined {
    return (this.options.ways ?? KNOWN_WAYS).find(({ name }) => name === this.position.way);
  }

  /** Throws a `BadJobError` where the listing can't be followed. `url` is where the response came from. */
  read(output: JsonOutput, url: string): Reading {
    const { position, request } = this;
    if (
      this.mayOvershoot &&
      (output.attempt.reply?.status === 204 || (!position.wasJson && !output.attempt.stdout?.size))
    )
      return BEYOND;
    const page = new Page(output, request, url, position.pages + 1, this.options);
    this.checkBody(page);
    const { statuses, note: errorNote } = checkStatuses(page, position.statuses);

    const content = page.digest;
    // Two pages of plain values may well be equal, and so may two empty ones.
    const mark = page.items?.some(isJsonObject)
      ? content
      : digest(`${content} ${request.url} ${request.body} ${JSON.stringify(position.turns[0])}`).slice(0, 16);
    const instead = this.checkNew(page, content, mark);
    if (instead) return instead;

    const [way, lead] = this.leadOf(page);
    if (lead.startsOver) {
      this.position = { pages: 0, turns: lead.turns };
      return AGAIN;
    }
    const guesses = this.turnsOf(lead);
    // A URL that can't be fetched fails the page that gives it.
    const echoed = guesses[0] !== undefined && isSameRequest(requestFor(this.first, guesses[0]), request);
    // Solr and CloudWatch end so. With items it may be Crossref's cursor, which never changes.
    const isSpent = echoed && page.size === 0;
    const { first, options } = this;
    const tally = tallyWith(page, position.tally);
    const promised = flagsOfMore(page).length + shortfallsOf(page, tally, first, true).length > 0;
    const reached = way?.overshoots && !promised ? countsReached(page, tally, first) : undefined;
    // One number alone may be capped, or mean something else.
    const isWhole = reached?.items && reached.pages && pointersOf(page, true).length === 0;
    const turns = isSpent || isWhole ? [] : guesses;
    const isWayGiven = options.ways !== undefined;
    const followed = this.way ?? (isWayGiven ? way : undefined);
    const isResumed = position.pages > 0 && position.pages === this.resumedAt;
    const ending = { first, tally, way: followed, spent: lead.spent, isWayGiven, echoed, isResumed };
    const endNote =
      turns.length > 0 ? undefined : checkEnding(page, { ...ending, promised: position.promised === true });
    const note = [errorNote, endNote].filter(Boolean).join('; ') || undefined;

    this.trail.add(mark);
    this.lastIds = turns.length > 1 || way?.overshoots ? new Set(page.ids) : undefined;
    this.position = {
      keys: page.items && page.format !== 'text' ? (page.keys ?? []) : position.keys,
      promised,
      isCounted: reached?.items || reached?.pages || undefined,
      statuses,
      pages: page.number,
      way: way?.name,
      turns,
      last: content,
      wasJson: page.format === 'json',
      wasData: page.format === 'xml' || (page.format === 'text' && !output.isHtml) || undefined,
      echoed: (echoed && 'param' in (guesses[0] as Turn)) || undefined,
      start: page.number === 1 ? mark : position.start,
      tally,
      counter: lead.counter,
    };
    const isEmpty = page.isEmpty && (turns.length > 0 || page.number > 1 || isEmptyListing(page));
    const miss = way || page.isEmpty || saysLast(page) ? undefined : options.ways?.[0]?.missIn?.(page);
    const isBeyond = isEmpty && way?.overshoots === true;
    return { kind: 'page', hasMore: turns.length > 0, isEmpty, isBeyond, miss, note };
  }

  /** Gives what the response amounts to, if it repeats items that have come. Throws if nothing explains that. */
  private checkNew(page: Page, content: string, mark: string): Reading | undefined {
    const { position, way, lastIds } = this;
    const isSame = content === position.last && (page.format === 'json' ? !page.isEmpty : page.size !== 0);
    // Some servers answer a request beyond the end with the last page again.
    const { echoed, counter, tally, promised } = position;
    const looksLast = echoed || counter?.isShort || (counter && tally && tally.items === tally.total);
    if (isSame && looksLast && !promised) return BEYOND;
    const corrected = !isSame && counter && way?.correct?.(page, counter);
    if (corrected) {
      this.position = { ...position, turns: this.turnsOf(corrected), counter: corrected.counter };
      return AGAIN;
    }
    const isIgnored = isSame && (position.pages === 1 || mark === content || counter !== undefined);
    // A live listing's page is never quite the same.
    const known = page.ids?.filter((id) => lastIds?.has(id)).length ?? 0;
    const isMostlyKnown = known > (page.size ?? 0) / 2;
    if ((isIgnored || isMostlyKnown) && this.dropGuess()) return AGAIN;
    if (isIgnored || this.trail.has(mark) || (isMostlyKnown && known > 1)) throw new BadJobError(this.describeRepeat());
    return undefined;
  }

  /** The ways to ask for what a lead points to. A parameter that has worked is kept to. */
  private turnsOf(lead: Lead): Turn[] {
    const [taken] = this.position.turns;
    const guesses = withBodyGuesses(this.first, lead.turns);
    const proven = guesses.filter((turn) => taken && isSameParam(turn, taken));
    return proven.length > 0 ? proven : guesses;
  }

  /** The server would not take the request. Gives whether there is another guess to try. */
  dropGuess(): boolean {
    if (this.position.turns.length < 2) return false;
    this.position = { ...this.position, turns: this.position.turns.slice(1) };
    return true;
  }

  /** Whether this status means that the page before was the last. WordPress answers 400 beyond it. */
  endsAt(status: number): boolean {
    return this.mayOvershoot && (status === 404 || (this.position.isCounted === true && OUT_OF_RANGE.includes(status)));
  }

  private get mayOvershoot(): boolean {
    return this.way?.overshoots === true && !this.position.promised;
  }

  /** An error that comes with a 200 has no items, and points to no next page, just as a last page may. */
  private checkBody(page: Page): void {
    const {
      way,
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
    // In XML, a single item makes no array.
    const mayOmitItems = way?.omitsItems || page.format === 'xml';
    if (mayOmitItems && (page.keys?.every((key) => keys.includes(key)) || way?.follow(page)?.turns.length)) return;
    const text = page.output.attempt.stdout?.excerpt().slice(0, 200) ?? '';
    throw new BadJobError(`it has no items, unlike the pages before it: ${redact(printable(text)).trim()}`);
  }

  private leadOf(page: Page): [Way | undefined, Lead] {
    const { way: known, options } = this;
    if (saysLast(page)) return [known, END];
    let ended: [Way | undefined, Lead] = [known, END];
    for (const way of known ? [known] : (options.ways ?? KNOWN_WAYS)) {
      const lead = way.follow(page, this.position.counter);
      if (lead?.turns.length) return [way, lead];
      if (lead) ended = [way, lead];
    }
    return ended;
  }

  private describeRepeat(): string {
    const [turn] = this.position.turns;
    return turn && 'param' in turn && this.position.pages === 1
      ? `it is the first page again, so the server ignores ${turn.param}. Name the right parameter with --next`
      : 'it is an earlier page again, so the pages loop. Check --next, or use --max-pages';
  }
}

/** A login page or half a JSON text would otherwise pass for a listing of one page. */
function isBroken(output: JsonOutput): boolean {
  const isJsonType = /[/+]json\b(?!-|l)/i.test(output.header('content-type') ?? '');
  return output.value === undefined && Boolean(output.attempt.stdout?.size) && (output.isHtml || isJsonType);
}
