import { isJsonObject, jsonText, looseName } from '../input/fields.js';
import { shorten } from '../support/text.js';
import { isGiven, numberOf, objectsIn, type Page } from './page.js';

const MORE = /^(hasmore|hasmoreresults|hasnext|hasnextpage|more|moreresults|istruncated)$/;
const LAST = /^(done|islast|islastpage|last|lastpage|endofstream)$/;
const NEXT =
  /^(next(page)?(cursor|token|link|url|uri|offset|marker|key|id|number)?|cursor|continu(e|ation(token)?)|after|bookmark|endcursor|scrollid|lastevaluatedkey)$/;
const TOTAL = /^(total(count|results|items|size|elements|entries|records|hits)?|count|numfound|nbhits)$/;
const TOTAL_PAGES = /^(totalpages|pagecount|pages|nbpages|lastpage)$/;
const TOTAL_HEADERS = ['x-total-count', 'x-total', 'x-wp-total'];

/** The keys that stand beside a page's items. */
function besideItems(page: Page): Array<{ path: string; name: string; value: unknown }> {
  return objectsIn(page.output.value, 2).flatMap(({ path, object }) =>
    Object.entries(object).map(([key, value]) => ({ path: path + key, name: looseName(key), value })),
  );
}

function flagsOf(page: Page): Array<{ path: string; hasMore: boolean }> {
  return besideItems(page).flatMap(({ path, name, value }) =>
    typeof value === 'boolean' && (MORE.test(name) || (LAST.test(name) && page.items))
      ? [{ path, hasMore: value === MORE.test(name) }]
      : [],
  );
}

/** Whether it says in so many words that it is the last. Some still have a link or a cursor then. */
export function saysLast(page: Page): boolean {
  const flags = flagsOf(page).filter(({ path }) => !path.includes('pageInfo'));
  return flags.length > 0 && flags.every(({ hasMore }) => !hasMore);
}

/** Where it says in so many words that there is more. */
export function flagOfMore(page: Page): string | undefined {
  return flagsOf(page).find(({ hasMore }) => hasMore)?.path;
}

/** Whether it says that another page follows, also by their number. */
export function promisesMore(page: Page): boolean {
  return (
    flagOfMore(page) !== undefined ||
    besideItems(page).some(({ name, value }) => TOTAL_PAGES.test(name) && numberOf(value) > page.number)
  );
}

/** Google and X leave the items out of a listing that has none. */
export function isEmptyListing(page: Page): boolean {
  return (
    !page.items &&
    (page.keys?.length === 0 ||
      page.at('kind') !== undefined ||
      [page.at('meta.result_count'), page.at('resultSizeEstimate')].includes(0))
  );
}

/** What suggests that a first page is not the only one. */
export function hintOfMore(page: Page): string | undefined {
  const { items, output } = page;
  if (!items) return undefined;
  const beside = besideItems(page);
  const next = beside.filter(({ name }) => NEXT.test(name));
  const cursor = next.find(({ value }) => isGiven(value) && value !== 0 && !Array.isArray(value));
  if (cursor && items.length > 0) return cursor.path;
  // A listing that has a place for a cursor, and none in it, has ended whatever its total says.
  if (next.length > 0) return undefined;
  const total = beside.find(
    ({ name, value }) =>
      (TOTAL.test(name) && numberOf(value) > items.length) || (TOTAL_PAGES.test(name) && numberOf(value) > 1),
  );
  const header =
    TOTAL_HEADERS.find((name) => numberOf(output.header(name)) > items.length) ??
    (output.header('x-next-page') && 'x-next-page');
  return items.length === 0 ? undefined : (total?.path ?? (header ? `header:${header}` : undefined));
}

/** The error that came with a 200, in place of a page. */
export function errorIn(page: Page): string | undefined {
  const body = page.output.value;
  // GraphQL puts null in the place of each item that failed.
  if (!isJsonObject(body) || !(page.isEmpty || page.items?.includes(null))) return undefined;
  const error = body.error ?? (Array.isArray(body.errors) ? body.errors[0] : body.errors);
  return isGiven(error) || body.ok === false ? shorten(jsonText(error ?? body), 200) : undefined;
}
