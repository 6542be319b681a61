import type { HttpTask } from '../job/job.js';
import { BadJobError } from '../support/errors.js';
import { HEADER } from '../support/header-prefix.js';
import { printable, shorten } from '../support/text.js';
import { hasDoubtfulTotals } from './doubtful-totals.js';
import type { Page } from './page.js';
import { hasMoreFlagsOf, nextPointersOf, saysLast } from './signs.js';
import type { PagingStrategy } from './strategy.js';
import { countsReached, type ListingProgress, shortfallsOf } from './totals.js';
import { findWrappedListing } from './wrapped.js';

/** What is known about a job when no paging strategy finds a next page. */
export interface EndContext {
  /** The job's first request. */
  first: HttpTask;
  /** Includes this page's items. */
  progress: ListingProgress | undefined;
  /** The strategy that the job has followed, or the one from `--next` if it applies to this page. */
  strategy: PagingStrategy | undefined;
  /** The PATH of a cursor that the strategy knows to be used up. */
  spentCursor?: string;
  /** Whether the user gave `--next`. */
  isStrategyGiven: boolean;
  /** Whether the page returned the same cursor that it was requested with. */
  echoed: boolean;
  /** Whether the page was requested with a cursor that an earlier run saved. */
  isResumed: boolean;
  /** Whether the previous page said that more follow. */
  promised: boolean;
}

const MAX_PATHS_SHOWN = 3;

function displayPaths(paths: readonly string[]): string[] {
  return paths.slice(0, MAX_PATHS_SHOWN).map((path) => shorten(printable(path), 200));
}

function flagsToIgnore(paths: readonly string[]): string {
  // A PATH that starts with a dash would be taken for a flag.
  return displayPaths(paths)
    .map((path) => `--ignore-sign${path.startsWith('-') ? '=' : ' '}${/^[\w@.:-]+$/.test(path) ? path : `'${path}'`}`)
    .join(' ');
}

/** Throws, or returns a note, if the page's single item seems to wrap an incomplete listing. */
function checkOnlyItem(page: Page, { first, progress }: EndContext): string | undefined {
  // Pages with several items, or a stated total that has been reached, show that the items are real.
  if (progress?.items !== page.number || countsReached(page, progress, first).items) return undefined;
  const wrapped = findWrappedListing(page, first);
  if (!wrapped) return undefined;
  const [sign, items] = displayPaths([wrapped.signs[0] as string, wrapped.items]);
  const fix = `add --select ${items} and say how to go on with --next. If the listing is whole, add ${flagsToIgnore(wrapped.signs)}`;
  if (wrapped.isSure) throw new BadJobError(`${sign} says that there is more than ${items} has. To get it, ${fix}`);
  return `${sign} may say that there is more than ${items} has. If those are the items, ${fix}`;
}

/**
 * Checks that a page with no next page really ends the listing. Throws a `BadJobError` if the page has a sign of more,
 * and returns a note for the user if the evidence is weak.
 */
export function checkLastPage(page: Page, context: EndContext): string | undefined {
  const { first, progress, strategy, spentCursor, isStrategyGiven, echoed, isResumed, promised } = context;
  const shortfalls = shortfallsOf(page, progress, first, strategy !== undefined);
  const received = `${progress?.items} ${progress?.items === 1 ? 'item' : 'items'}`;
  // Some servers answer a cursor that has expired with an empty last page.
  const mayHaveExpired = isResumed && page.isEmpty;
  if (mayHaveExpired && shortfalls[0])
    throw new BadJobError(
      `its saved cursor gives no items, though ${printable(shortfalls[0])} is above its ${received}`,
    );
  const expiry =
    mayHaveExpired && promised
      ? 'its saved cursor gives no items, though more were to come. If it has expired, items are missing: run the job again without --resume'
      : undefined;
  if (saysLast(page))
    return shortfalls[0]
      ? `it says that it has ended, though ${printable(shortfalls[0])} is above its ${received}`
      : expiry;
  // A page past the end may still give the next page's number, or a cursor for the other direction.
  const pointers = (strategy?.overshoots || echoed) && page.isEmpty ? [] : nextPointersOf(page, strategy !== undefined);
  const doubted = hasDoubtfulTotals(page) ? shortfalls.filter((path) => !path.startsWith(HEADER)) : [];
  const sure = shortfalls.filter((path) => !doubted.includes(path));
  const signs = [...new Set([...hasMoreFlagsOf(page), ...pointers, ...sure])].filter((path) => path !== spentCursor);
  const [sign, ...others] = displayPaths(signs);
  if (sign === undefined && doubted.length > 0)
    return `${displayPaths(doubted)[0]} is above its ${received}, and is taken to count something else. If there are more pages, say how to go on with --next. If not, add ${flagsToIgnore(doubted)}`;
  if (sign === undefined) return expiry ?? checkOnlyItem(page, context);

  const claim = `${sign} says that there is more${progress && shortfalls.includes(signs[0] as string) ? ` than its ${received}` : ''}`;
  const also = others.length > 0 ? ` (as ${others.length > 1 ? 'do' : 'does'} ${others.join(' and ')})` : '';
  const fix = isStrategyGiven
    ? 'and --next finds nothing to follow. Check it against the page'
    : 'but not how to ask for it. Say how with --next, like --next page or --next cursor=PATH';
  throw new BadJobError(`${claim}${also}, ${fix}. If the listing is whole, add ${flagsToIgnore(signs)}`);
}
