// The check of what a page says of the listing's size against what has come.
import { isJsonObject } from '../input/fields.js';
import type { Field } from './envelope.js';
import type { Page } from './page.js';
import { startOf } from './request-place.js';
import { numberOf, wordsOf } from './values.js';

/** What a job has had so far. */
export interface Tally {
  items: number;
  /** The lowest total so far, as a listing may grow or shrink while it is read. */
  total?: number;
  /** The PATH that gave it, as a later page may lack it. */
  totalPath?: string;
  /** The latest number of pages that was given, and its PATH. */
  pages?: number;
  pagesPath?: string;
}

const THINGS =
  'results?|items?|elements?|entry|entries|records?|rows?|hits?|match|matches|objects?|docs?|documents?|resources?|features?|found|matched|matching|available|filtered|size|count';
const FILLER = 'total|num|number|nb|no|of|all|full|overall|odata|wp|pagination|paging|meta|api|list|search';
/** A name that is made of these words alone is surely the number of items. */
const PLAIN = new RegExp(`^(?:(?:${THINGS}|${FILLER}) ?)+$`);
const COUNTS =
  /total|count\b|\b(num|nb|number)\b.|^(found|matched|hits|matches|available|records)$|estimate|^numfound$/;
const PAGES = /(total|num|nb|number of|count|max|last) ?pages?\b|^pages$|pages? ?(count|total)/;
const LEFT = /remaining|\bleft\b/;
/** What is measured, or counted apart from the items. It is tried on the whole path. */
const OTHER_MATTER =
  /\b(shards|clusters|usage|aggregations|facets?|rate|quota|limits?|requests?|calls|retry|retries|attempts?|credits?|tokens?|bytes|time|timings?|took|ms|seconds|duration|latency|amount|price|weight|discount|cost|tax|sum|balance|score|scanned|examined|unfiltered|errors?|per page|page size|cache)\b|ratelimit|subtotal/;

function numberIn({ value }: Field): number {
  // Elasticsearch has `total: {value, relation}`, and says `gte` only if it stopped counting with more to come.
  return isJsonObject(value) ? numberOf(value.value) + (value.relation === 'gte' ? 1 : 0) : numberOf(value);
}

function numbersOf(page: Page): Field[] {
  // The items themselves may be requests or tokens.
  const own = wordsOf(page.itemsField?.path ?? '').split(' ');
  const isOtherMatter = ({ path }: Field): boolean =>
    OTHER_MATTER.test(wordsOf(path).replace(/\w+/g, (word) => (own.includes(word) ? '' : word)));
  return page.fields.filter((field) => numberIn(field) >= 0 && !field.isInArray && !isOtherMatter(field));
}

/** The fields that may be the number of items in the whole listing. `isSure` marks those that can't well be another. */
function totalsOf(page: Page): Array<{ path: string; total: number; isSure: boolean }> {
  const numbers = numbersOf(page).filter(
    ({ path, words }) => (COUNTS.test(words) || path === 'header:x-results') && !/page|remaining/.test(words),
  );
  // DataTables gives the total before the search beside the one after it.
  const isFiltered = page.at('recordsFiltered') !== undefined;
  const noun = page.itemsField?.words.replace(/(?<=..)(ie|e)?s$/, '') || undefined;
  return numbers.flatMap((field) => {
    const { path, words } = field;
    const [isPlain, isOwn] = [PLAIN.test(words), page.isOfListing(field)];
    const namesItems = noun !== undefined && words.includes(noun);
    const isTotal = /total|estimate/.test(words) || namesItems || (isPlain && (isOwn || words !== 'count'));
    const total = isFiltered ? page.numberAt('recordsFiltered') : numberIn(field);
    return isTotal ? [{ path, total, isSure: (isPlain || namesItems) && isOwn && !/estimate/.test(words) }] : [];
  });
}

function pageCountsOf(page: Page): Field[] {
  return numbersOf(page).filter((field) => PAGES.test(field.words) && page.isOfListing(field) && numberIn(field) > 0);
}

/** Whether the page's own total, and its number of pages, are just what has come. */
export function countsReached(
  page: Page,
  tally: Tally | undefined,
  first: Page['request'],
): { items: boolean; pages: boolean } {
  const start = startOf(first);
  const had = start.items + start.pages * (start.pageSize ?? 0) + (tally?.items ?? Number.NaN);
  return {
    // A first page's `count` may be its own size.
    items: totalsOf(page).some(
      ({ path, total, isSure }) => isSure && total === had && (total !== page.size || /total/i.test(path)),
    ),
    pages: pageCountsOf(page).some((field) => numberIn(field) === start.pages + page.number),
  };
}

/** Adds a page to what has come. Nothing if the items can't be counted. */
export function tallyWith(page: Page, before: Tally | undefined): Tally | undefined {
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

/** `Content-Range: 0-24/319`, in any unit but bytes. `end` is one past its last item, and a total of `*` is NaN. */
export function itemRangeOf(page: Page): { unit: string; end: number; total: number } | undefined {
  const [found, unit = '', first, last, total] =
    /^(?!bytes)(?:(\w+)[ =])?(?:(\d+)-(\d+)|\*)\/(\d+|\*)$/i.exec(String(page.at('header:content-range'))) ?? [];
  // Some give one past the last item for the last, so the items are counted as well.
  const end = Math.min(Number(last) + 1, Number(first) + (page.items?.length ?? Infinity));
  return found === undefined ? undefined : { unit, end, total: Number(total) };
}

/**
 * Where its numbers say that there is more than `tally` has. Once a job `isFollowing` a way, only the totals that are
 * surely the listing's count. `first` is the job's first request, which may have begun in the middle.
 */
export function shortfallsOf(
  page: Page,
  tally: Tally | undefined,
  first: Page['request'],
  isFollowing: boolean,
): string[] {
  const numbers = numbersOf(page).filter((field) => !isFollowing || page.isOfListing(field));
  const left = numbers.filter((field) => LEFT.test(field.words) && numberIn(field) > 0).map(({ path }) => path);
  const start = startOf(first);
  const { end = Number.NaN, total: rangeTotal = 0 } = itemRangeOf(page) ?? {};
  const reached = Number.isNaN(end) ? start.items + (tally?.items ?? Infinity) : end;
  const range = reached < rangeTotal ? ['header:content-range'] : [];
  if (!tally || (page.size === undefined && page.number === 1 && !mayBeListing(page))) return [...left, ...range];

  const hasNoNext = page.fields.some(({ words, value }) => /^next/.test(words) && !value);
  // Nobody knows how many items lie before a cursor, or before a page whose size is not known.
  if (start.isAtCursor || (start.pages > 0 && (isFollowing || hasNoNext))) return [...left, ...range];
  const perPage = page.fields.find(({ words }) => /^(per ?page|page ?size|limit|size)$/.test(words));
  const pageSize = [start.pageSize, perPage && numberIn(perPage), page.size].find(Number.isFinite) ?? 0;
  const had = start.items + start.pages * pageSize + tally.items;

  const totals = totalsOf(page);
  const isWhole = tally.total !== undefined && had >= tally.total;
  const isConfirmed =
    isFollowing || totals.some(({ path, total, isSure }) => isSure && total === had && /total/i.test(path));
  const short = totals.filter(({ total, isSure }) => total > had && (isSure ? !isWhole : !isConfirmed));
  const pages = numbers.filter((field) => PAGES.test(field.words) && numberIn(field) > start.pages + page.number);
  // Once all the items have come, the number of pages doesn't matter.
  const paths = [...short, ...(isWhole && isFollowing ? [] : pages)].map(({ path }) => path);
  const earlier = page.number > 1 && !isWhole ? earlierShortfalls(page, tally, start.pages) : [];
  return [...new Set([...left, ...range, ...paths, ...earlier])];
}

/** What earlier pages said of the listing's size holds also where this page doesn't repeat it. */
function earlierShortfalls(
  page: Page,
  { total, totalPath = 'total', pages = 0, pagesPath }: Tally,
  skipped: number,
): string[] {
  const hadPages = skipped + page.number - (page.isEmpty ? 1 : 0);
  const lacksPages = pagesPath !== undefined && pages > hadPages && pageCountsOf(page).length === 0;
  return [...(total === undefined ? [] : [totalPath]), ...(lacksPages ? [pagesPath] : [])].filter(
    (path) => !page.ignores(path),
  );
}

/** An object that only wraps others, or only has numbers, is no record. */
function isRecord(value: unknown): boolean {
  const isText = (each: unknown): boolean => typeof each === 'string' && each !== '' && Number.isNaN(numberOf(each));
  return isJsonObject(value) && ('id' in value || Object.values(value).some(isText));
}

/** The most records that one object of the page holds, which is how a listing with no array has its items. */
function recordsIn({ fields }: Page): number {
  const counts = new Map<string, number>();
  for (const { parent, words, value } of fields)
    if (isRecord(value) || (isJsonObject(value) && /\d/.test(words))) counts.set(parent, (counts.get(parent) ?? 0) + 1);
  return [...counts.values()].reduce((most, count) => Math.max(most, count), 0);
}

/** Whether a page with no array may be a listing. A single thing that has a `total` is none. */
function mayBeListing(page: Page): boolean {
  const hasParts = page.at('kind') !== undefined || page.fields.some(({ value }) => isJsonObject(value));
  return page.at('id') === undefined && (page.format === 'xml' || hasParts);
}
