import type { HttpTask } from '../job/job.js';
import { BadJobError } from '../support/errors.js';
import { printable, shorten } from '../support/text.js';
import { hasDoubtfulTotals } from './doubtful-totals.js';
import type { Page } from './page.js';
import { flagsOfMore, pointersOf, saysLast } from './signs.js';
import { countsReached, shortfallsOf, type Tally } from './totals.js';
import type { Way } from './way.js';
import { wrappedIn } from './wrapped.js';

/** What is known where no way leads on from a page. */
export interface Ending {
  first: HttpTask;
  /** With this page's items. */
  tally: Tally | undefined;
  /** The way that the job has followed, or that the user gave and the page has. */
  way: Way | undefined;
  spent?: string;
  isWayGiven: boolean;
  /** Whether it gave back the cursor that it was asked for with. */
  echoed: boolean;
  /** Whether that cursor is an earlier run's, and whether the page before said that more follow. */
  isResumed: boolean;
  promised: boolean;
}

const MOST_NAMED = 3;

function named(paths: readonly string[]): string[] {
  return paths.slice(0, MOST_NAMED).map((path) => shorten(printable(path), 200));
}

function flagsToIgnore(paths: readonly string[]): string {
  // A PATH that starts with a dash would be taken for a flag.
  return named(paths)
    .map((path) => `--ignore-sign${path.startsWith('-') ? '=' : ' '}${/^[\w@.:-]+$/.test(path) ? path : `'${path}'`}`)
    .join(' ');
}

function checkOnlyItem(page: Page, { first, tally }: Ending): string | undefined {
  // Pages of several items, or a total of 1, show that these are real items.
  if (tally?.items !== page.number || countsReached(page, tally, first).items) return undefined;
  const wrapped = wrappedIn(page, first);
  if (!wrapped) return undefined;
  const [sign, items] = named([wrapped.signs[0] as string, wrapped.items]);
  const fix = `add --select ${items} and say how to go on with --next. If the listing is whole, add ${flagsToIgnore(wrapped.signs)}`;
  if (wrapped.isSure) throw new BadJobError(`${sign} says that there is more than ${items} has. To get it, ${fix}`);
  return `${sign} may say that there is more than ${items} has. If those are the items, ${fix}`;
}

/** Throws a `BadJobError` if anything says that the page is not the last. Gives a note where that is in doubt. */
export function checkEnding(page: Page, ending: Ending): string | undefined {
  const { first, tally, way, spent, isWayGiven, echoed, isResumed, promised } = ending;
  const shortfalls = shortfallsOf(page, tally, first, way !== undefined);
  const had = `${tally?.items} ${tally?.items === 1 ? 'item' : 'items'}`;
  // Some servers answer a cursor that has expired with an empty last page.
  const mayHaveExpired = isResumed && page.isEmpty;
  if (mayHaveExpired && shortfalls[0])
    throw new BadJobError(`its saved cursor gives no items, though ${printable(shortfalls[0])} is above its ${had}`);
  const expiry =
    mayHaveExpired && promised
      ? 'its saved cursor gives no items, though more were to come. If it has expired, items are missing: run the job again without --resume'
      : undefined;
  if (saysLast(page))
    return shortfalls[0] ? `it says that it has ended, though ${printable(shortfalls[0])} is above its ${had}` : expiry;
  // A page beyond the last may still give the number of the next, or a cursor for the other direction.
  const pointers = (way?.overshoots || echoed) && page.isEmpty ? [] : pointersOf(page, way !== undefined);
  const doubted = hasDoubtfulTotals(page) ? shortfalls.filter((path) => !path.startsWith('header:')) : [];
  const sure = shortfalls.filter((path) => !doubted.includes(path));
  const signs = [...new Set([...flagsOfMore(page), ...pointers, ...sure])].filter((path) => path !== spent);
  const [sign, ...others] = named(signs);
  if (sign === undefined && doubted.length > 0)
    return `${named(doubted)[0]} is above its ${had}, and is taken to count something else. If there are more pages, say how to go on with --next. If not, add ${flagsToIgnore(doubted)}`;
  if (sign === undefined) return expiry ?? checkOnlyItem(page, ending);

  const claim = `${sign} says that there is more${tally && shortfalls.includes(signs[0] as string) ? ` than its ${had}` : ''}`;
  const also = others.length > 0 ? ` (as ${others.length > 1 ? 'do' : 'does'} ${others.join(' and ')})` : '';
  const fix = isWayGiven
    ? 'and --next finds nothing to follow. Check it against the page'
    : 'but not how to ask for it. Say how with --next, like --next page or --next cursor=PATH';
  throw new BadJobError(`${claim}${also}, ${fix}. If the listing is whole, add ${flagsToIgnore(signs)}`);
}
