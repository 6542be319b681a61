import type { HttpTask } from '../job/job.js';
import { BadJobError } from '../support/errors.js';
import { printable, shorten } from '../support/text.js';
import type { Page } from './page.js';
import { flagsOfMore, pointersOf, saysLast } from './signs.js';
import { shortfallsOf, type Tally } from './totals.js';
import type { Way } from './way.js';

/** What is known where no way leads on from a page. */
export interface Ending {
  first: HttpTask;
  /** With this page's items. */
  tally: Tally | undefined;
  /** The way that the job has followed, or that the user gave and the page has. */
  way: Way | undefined;
  spent?: string;
  isWayGiven: boolean;
}

const MOST_NAMED = 3;

/** Throws a `BadJobError` if anything says that the page is not the last. Gives a note if it contradicts itself. */
export function checkEnding(page: Page, { first, tally, way, spent, isWayGiven }: Ending): string | undefined {
  const shortfalls = shortfallsOf(page, tally, first, way !== undefined);
  const had = `${tally?.items} ${tally?.items === 1 ? 'item' : 'items'}`;
  if (saysLast(page))
    return shortfalls[0] && `it says that it has ended, though ${printable(shortfalls[0])} is above its ${had}`;
  // A page beyond the last may still give the number of the next.
  const pointers = way?.overshoots && page.isEmpty ? [] : pointersOf(page, way !== undefined);
  const signs = [...new Set([...flagsOfMore(page), ...pointers, ...shortfalls])].filter((path) => path !== spent);
  const [sign, ...others] = signs.slice(0, MOST_NAMED).map((path) => shorten(printable(path), 200));
  if (sign === undefined) return undefined;

  const claim = `${sign} says that there is more${tally && shortfalls.includes(signs[0] as string) ? ` than its ${had}` : ''}`;
  const also = others.length > 0 ? ` (as ${others.length > 1 ? 'do' : 'does'} ${others.join(' and ')})` : '';
  const fix = isWayGiven
    ? 'and --next finds nothing to follow. Check it against the page'
    : 'but not how to ask for it. Say how with --next, like --next page or --next cursor=PATH';
  const flags = [sign, ...others].map((path) => `--ignore-sign ${/^[\w@.:-]+$/.test(path) ? path : `'${path}'`}`);
  throw new BadJobError(`${claim}${also}, ${fix}. If the listing is whole, add ${flags.join(' ')}`);
}
