// Compares the totals and page counts that a page states with what has been received, to detect a missing page.
import { isJsonObject } from '../input/fields.js';
import type { Field } from './envelope.js';
import type { Page } from './page.js';
import { startOf } from './request-position.js';
import { numberOf, wordsOf } from './values.js';

/** How much of a listing a job has received, and how large the server says the listing is. Stored in bookmarks. */
export interface ListingProgress {
  items: number;
  /** The lowest total so far, as a listing may grow or shrink while it is read. */
  total?: number;
  /** The PATH that gave `total`, kept because a later page may lack it. */
  totalPath?: string;
  /** The page count that the server stated most recently, and its PATH. */
  pages?: number;
  pagesPath?: string;
}

const ITEM_WORDS =
  'results?|items?|elements?|entry|entries|records?|rows?|hits?|match|matches|objects?|docs?|documents?|resources?|features?|found|matched|matching|available|filtered|size|count';
const FILLER_WORDS = 'total|num|number|nb|no|of|all|full|overall|odata|wp|pagination|paging|meta|api|list|search';
/** A name made only of these words is certainly the number of items. */
const ITEM_TOTAL = new RegExp(`^(?:(?:${ITEM_WORDS}|${FILLER_WORDS}) ?)+$`);
const COUNTS =
  /total|count\b|\b(num|nb|number)\b.|^(found|matched|hits|matches|available|records)$|estimate|^numfound$/;
const PAGES = /(total|num|nb|number of|count|max|last) ?pages?\b|^pages$|pages? ?(count|total)/;
const REMAINING = /remaining|\bleft\b/;
/** Words for measurements, and for counts of things other than the items. Matched against the whole PATH. */
const UNRELATED =
  /\b(shards|clusters|usage|aggregations|facets?|rate|quota|limits?|requests?|calls|retry|retries|attempts?|credits?|tokens?|bytes|time|timings?|took|ms|seconds|duration|latency|amount|price|weight|discount|cost|tax|sum|balance|score|scanned|examined|unfiltered|errors?|per page|page size|cache)\b|ratelimit|subtotal/;

function numberIn({ value }: Field): number {
  // Elasticsearch sends `total: {value, relation}`. `gte` means that it stopped counting, so there are more.
  return isJsonObject(value) ? numberOf(value.value) + (value.relation === 'gte' ? 1 : 0) : numberOf(value);
}

/** The numeric fields that may describe the listing's size. */
function numbersOf(page: Page): Field[] {
  // Don't match `UNRELATED` against words in the items' own PATH: the items may themselves be requests or tokens.
  const own = wordsOf(page.itemsField?.path ?? '').split(' ');
  const isUnrelated = ({ path }: Field): boolean =>
    UNRELATED.test(wordsOf(path).replace(/\w+/g, (word) => (own.includes(word) ? '' : word)));
  return page.fields.filter((field) => numberIn(field) >= 0 && !field.isInArray && !isUnrelated(field));
}

/**
 * The fields that may be the listing's total number of items. `isSure` marks those that can hardly be anything else.
 */
function totalsOf(page: Page): Array<{ path: string; total: number; isSure: boolean }> {
  const numbers = numbersOf(page).filter(
    ({ path, words }) => (COUNTS.test(words) || path === 'header:x-results') && !/page|remaining/.test(words),
  );
  // DataTables sends both the unfiltered total and the filtered total. Only the filtered total is the listing's.
  const isFiltered = page.at('recordsFiltered') !== undefined;
  const noun = page.itemsField?.words.replace(/(?<=..)(ie|e)?s$/, '') || undefined;
  return numbers.flatMap((field) => {
    const { path, words } = field;
    const [isPlain, isOwn] = [ITEM_TOTAL.test(words), page.describesListing(field)];
    const namesItems = noun !== undefined && words.includes(noun);
    const isTotal = /total|estimate/.test(words) || namesItems || (isPlain && (isOwn || words !== 'count'));
    const total = isFiltered ? page.numberAt('recordsFiltered') : numberIn(field);
    return isTotal ? [{ path, total, isSure: (isPlain || namesItems) && isOwn && !/estimate/.test(words) }] : [];
  });
}

function pageCountsOf(page: Page): Field[] {
  return numbersOf(page).filter(
    (field) => PAGES.test(field.words) && page.describesListing(field) && numberIn(field) > 0,
  );
}

/** Whether the items, and the pages, received so far equal the totals that this page states. */
export function countsReached(
  page: Page,
  progress: ListingProgress | undefined,
  first: Page['request'],
): { items: boolean; pages: boolean } {
  const start = startOf(first);
  const received = start.items + start.pages * (start.pageSize ?? 0) + (progress?.items ?? Number.NaN);
  return {
    // A `count` that equals the page's size may only count this page.
    items: totalsOf(page).some(
      ({ path, total, isSure }) => isSure && total === received && (total !== page.size || /total/i.test(path)),
    ),
    pages: pageCountsOf(page).some((field) => numberIn(field) === start.pages + page.number),
  };
}

/** Returns the progress `before` with this page added. Undefined if the items can't be counted. */
export function progressWith(page: Page, before: ListingProgress | undefined): ListingProgress | undefined {
  if (page.number > 1 && !before) return undefined;
  if (page.size === undefined && page.format !== 'json' && page.format !== 'xml') return undefined;
  // A number that is no larger than the page may be the size of the page.
  const [own] = totalsOf(page)
    .filter(({ total, isSure }) => isSure && total > (page.size ?? 0))
    .sort((a, b) => b.total - a.total);
  const isLowest = own !== undefined && own.total <= (before?.total ?? Infinity);
  const [pages] = pageCountsOf(page);
  return {
    items: (before?.items ?? 0) + (page.size ?? recordsIn(page)),
    total: isLowest ? own.total : before?.total,
    totalPath: isLowest ? own.path : before?.totalPath,
    pages: pages ? numberIn(pages) : before?.pages,
    pagesPath: pages?.path ?? before?.pagesPath,
  };
}

/** Parses `Content-Range: 0-24/319`, in any unit but bytes. `end` is one past the last item. A total of `*` is NaN. */
export function itemRangeOf(page: Page): { unit: string; end: number; total: number } | undefined {
  const [found, unit = '', first, last, total] =
    /^(?!bytes)(?:(\w+)[ =])?(?:(\d+)-(\d+)|\*)\/(\d+|\*)$/i.exec(String(page.at('header:content-range'))) ?? [];
  // Some servers give an exclusive end, so the end is capped by the actual number of items.
  const end = Math.min(Number(last) + 1, Number(first) + (page.items?.length ?? Infinity));
  return found === undefined ? undefined : { unit, end, total: Number(total) };
}

/**
 * The PATHs of the numbers which say that the listing has more than was received. If the job already follows a paging
 * strategy (`isFollowing`), a total is used only if it certainly describes the listing. `first` is the job's first
 * request, which may have started in the middle of the listing.
 */
export function shortfallsOf(
  page: Page,
  progress: ListingProgress | undefined,
  first: Page['request'],
  isFollowing: boolean,
): string[] {
  const numbers = numbersOf(page).filter((field) => !isFollowing || page.describesListing(field));
  const left = numbers.filter((field) => REMAINING.test(field.words) && numberIn(field) > 0).map(({ path }) => path);
  const start = startOf(first);
  const { end = Number.NaN, total: rangeTotal = 0 } = itemRangeOf(page) ?? {};
  const reached = Number.isNaN(end) ? start.items + (progress?.items ?? Infinity) : end;
  const range = reached < rangeTotal ? ['header:content-range'] : [];
  if (!progress || (page.size === undefined && page.number === 1 && !mayBeListing(page))) return [...left, ...range];

  const hasNoNext = page.fields.some(({ words, value }) => /^next/.test(words) && !value);
  // The number of skipped items is unknown if the job started at a cursor, or at a later page of unknown size.
  if (start.isAtCursor || (start.pages > 0 && (isFollowing || hasNoNext))) return [...left, ...range];
  const perPage = page.fields.find(({ words }) => /^(per ?page|page ?size|limit|size)$/.test(words));
  const pageSize = [start.pageSize, perPage && numberIn(perPage), page.size].find(Number.isFinite) ?? 0;
  const received = start.items + start.pages * pageSize + progress.items;

  const totals = totalsOf(page);
  const isComplete = progress.total !== undefined && received >= progress.total;
  const isConfirmed =
    isFollowing || totals.some(({ path, total, isSure }) => isSure && total === received && /total/i.test(path));
  const short = totals.filter(({ total, isSure }) => total > received && (isSure ? !isComplete : !isConfirmed));
  const pages = numbers.filter((field) => PAGES.test(field.words) && numberIn(field) > start.pages + page.number);
  // Once all the items have come, the number of pages doesn't matter.
  const paths = [...short, ...(isComplete && isFollowing ? [] : pages)].map(({ path }) => path);
  const earlier = page.number > 1 && !isComplete ? earlierShortfalls(page, progress, start.pages) : [];
  return [...new Set([...left, ...range, ...paths, ...earlier])];
}

/** The PATHs of totals from earlier pages that are not yet reached. They apply even if this page omits them. */
function earlierShortfalls(
  page: Page,
  { total, totalPath = 'total', pages = 0, pagesPath }: ListingProgress,
  skipped: number,
): string[] {
  const receivedPages = skipped + page.number - (page.isEmpty ? 1 : 0);
  const lacksPages = pagesPath !== undefined && pages > receivedPages && pageCountsOf(page).length === 0;
  return [...(total === undefined ? [] : [totalPath]), ...(lacksPages ? [pagesPath] : [])].filter(
    (path) => !page.ignores(path),
  );
}

/** Whether a value looks like an item. An object that only wraps other objects, or only has numbers, does not. */
function isRecord(value: unknown): boolean {
  const isText = (each: unknown): boolean => typeof each === 'string' && each !== '' && Number.isNaN(numberOf(each));
  return isJsonObject(value) && ('id' in value || Object.values(value).some(isText));
}

/** Counts the items of a listing with no array, as the largest number of records in any one object. */
function recordsIn({ fields }: Page): number {
  const counts = new Map<string, number>();
  for (const { parent, words, value } of fields)
    if (isRecord(value) || (isJsonObject(value) && /\d/.test(words))) counts.set(parent, (counts.get(parent) ?? 0) + 1);
  return [...counts.values()].reduce((most, count) => Math.max(most, count), 0);
}

/** Whether a page with no array may still be a listing, rather than a single resource that has a `total`. */
function mayBeListing(page: Page): boolean {
  const hasParts = page.at('kind') !== undefined || page.fields.some(({ value }) => isJsonObject(value));
  return page.at('id') === undefined && (page.format === 'xml' || hasParts);
}
