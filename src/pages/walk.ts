import { isJsonObject } from '../input/fields.js';
import type { HttpTask } from '../job/job.js';
import type { JsonOutput } from '../picking/json-output.js';
import { digest } from '../support/digest.js';
import { BadJobError } from '../support/errors.js';
import { redact } from '../support/secrets.js';
import { printable } from '../support/text.js';
import { KNOWN_WAYS } from './known-ways.js';
import { Page } from './page.js';
import { errorIn, flagOfMore, hintOfMore, isEmptyListing, promisesMore, saysLast } from './signs.js';
import { Trail } from './trail.js';
import { isSameParam, requestFor, type Turn, withBodyGuesses } from './turn.js';
import { END, type Lead, type Way } from './way.js';

export interface WalkOptions {
  /** Those of `--next`. Left out, the first page shows the way. */
  ways?: readonly Way[];
  select?: string;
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
  /** The keys that stood beside its items, if it had any items, and whether it said that more follow. */
  keys?: string[];
  promised?: boolean;
}

/** What a response amounts to. `again`: it is not to be printed, and the page is asked for in another way. */
export type Reading =
  | { kind: 'again' }
  /** `miss` says that a first page lacks the PATH of `--next`, as an only page may, or one with a typing error. */
  | { kind: 'page'; hasMore: boolean; isEmpty: boolean; isBeyond: boolean; miss?: string };

const AGAIN: Reading = { kind: 'again' };

/** One job's way through its pages. It knows what to ask for next, and neither sends nor prints. */
export class Walk {
  private readonly trail = new Trail();
  /** The ids on the first page, until a guess has been proven. */
  private firstIds: ReadonlySet<string> | undefined;

  constructor(
    private readonly first: HttpTask,
    private readonly options: WalkOptions,
    public position: Position = { pages: 0, turns: [] },
  ) {}

  get request(): HttpTask {
    const [turn] = this.position.turns;
    return turn ? requestFor(this.first, turn) : this.first;
  }

  private get way(): Way | undefined {
    return (this.options.ways ?? KNOWN_WAYS).find(({ name }) => name === this.position.way);
  }

  /** Throws a `BadJobError` where the listing can't be followed. `url` is where the response came from. */
  read(output: JsonOutput, url: string): Reading {
    const { position, request } = this;
    const page = new Page(output, request, url, position.pages + 1, this.options.select);
    if (position.wasJson || (position.pages === 0 && !output.header('link') && isBroken(output)))
      output.require('--paginate');
    const error = errorIn(page);
    if (error) throw new BadJobError(`it has an error in place of items: ${error}`);
    this.checkShape(page);

    const content = page.digest;
    // Two pages of plain values may well be equal, and so may two empty ones.
    const mark = page.items?.some(isJsonObject)
      ? content
      : digest(`${content} ${request.url} ${request.body}`).slice(0, 16);
    const isIgnored = content === position.last && !page.isEmpty && (position.pages === 1 || mark === content);
    // A live listing's first page is never quite the same.
    const known = this.firstIds && page.ids?.filter((id) => this.firstIds?.has(id)).length;
    if ((isIgnored || (known ?? 0) > (page.items?.length ?? 0) / 2) && this.dropGuess()) return AGAIN;
    if (isIgnored || this.trail.has(mark)) throw new BadJobError(this.describeRepeat());

    const [way, lead] = this.leadOf(page);
    // A URL that can't be fetched fails the page that gives it.
    if (lead.turns[0]) requestFor(this.first, lead.turns[0]);
    if (lead.startsOver) {
      this.position = { pages: 0, turns: lead.turns };
      return AGAIN;
    }
    this.trail.add(mark);
    const [taken] = position.turns;
    const guesses = withBodyGuesses(this.first, lead.turns);
    const proven = guesses.filter((turn) => taken && isSameParam(turn, taken));
    const turns = proven.length > 0 ? proven : guesses;
    this.firstIds = turns.length > 1 ? new Set(page.ids) : undefined;
    this.position = {
      keys: page.items ? (page.keys ?? []) : position.keys,
      promised: promisesMore(page),
      pages: page.number,
      way: way?.name,
      turns,
      last: content,
      wasJson: output.value !== undefined,
    };
    const isEmpty = page.isEmpty && (turns.length > 0 || page.number > 1 || isEmptyListing(page));
    const miss = way || page.isEmpty || saysLast(page) ? undefined : this.options.ways?.[0]?.missIn?.(page);
    return { kind: 'page', hasMore: turns.length > 0, isEmpty, isBeyond: isEmpty && way?.overshoots === true, miss };
  }

  /** The server would not take the request. Gives whether there is another guess to try. */
  dropGuess(): boolean {
    if (this.position.turns.length < 2) return false;
    this.position = { ...this.position, turns: this.position.turns.slice(1) };
    return true;
  }

  /** Whether a 404 means that the page before was the last. */
  get mayOvershoot(): boolean {
    return this.way?.overshoots === true && !this.position.promised;
  }

  /** An error that comes with a 200 has no items, and points to no next page, just as a last page may. */
  private checkShape(page: Page): void {
    const {
      way,
      position: { keys },
    } = this;
    if (
      !keys ||
      page.items ||
      (way?.omitsItems && (page.keys?.every((key) => keys.includes(key)) || way.follow(page)?.turns.length))
    )
      return;
    const text = page.output.attempt.stdout?.excerpt().slice(0, 200) ?? '';
    throw new BadJobError(`it has no items, unlike the pages before it: ${redact(printable(text)).trim()}`);
  }

  private leadOf(page: Page): [Way | undefined, Lead] {
    const { way: known, options } = this;
    if (saysLast(page)) return [known, END];
    for (const way of known ? [known] : (options.ways ?? KNOWN_WAYS)) {
      const lead = way.follow(page);
      if (lead && (lead.turns.length > 0 || !flagOfMore(page))) return [way, lead];
    }
    const sign = flagOfMore(page) ?? (known ? undefined : hintOfMore(page));
    if (sign === undefined) return [known, END];
    throw new BadJobError(
      options.ways
        ? `${sign} says that there is more, and --next finds nothing to follow. Check it against the page`
        : `${sign} says that there is more, but not how to ask for it. Say how with --next, like --next page or --next cursor=PATH`,
    );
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
