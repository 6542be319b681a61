// The strategy for `--next PARAM`, which counts a parameter up. The name doesn't tell whether the parameter counts
// pages or items, or starts at 0 or 1. So the parameter is first raised by 1, and the response decides. If the same
// items come again, the parameter starts at 1, or the server rounds it. If they come without the first item, it is an
// offset. If new items come, it is a page number.
import { jsonText } from '../input/fields.js';
import { digest } from '../support/digest.js';
import { BadJobError } from '../support/errors.js';
import type { Page } from './page.js';
import { paramOf } from './page-request.js';
import { OFFSET_PARAM } from './request-position.js';
import { type CountingState, END, type NextPage, type PagingStrategy } from './strategy.js';
import { numberOf, objectsIn, wordsOf } from './values.js';

/**
 * A `--next` with such a name means a link. If a page lacks it, that page is the last: the name is not counted up as a
 * parameter.
 */
export const LINK_NAME = /next|link|url|href/i;
/** Older bookmarks have no `counter`. The release that wrote them treated parameters with these names as offsets. */
const LEGACY_OFFSET_NAME = /^[_$]?(offset|skip|start.*)$/i;
const COMPARED_ITEMS = 3;
const COMPARED_VALUES = 8;
const MAX_OFFSET_MOVES = 16;

function shortDigest(value: unknown): string {
  return digest(jsonText(value)).slice(0, 8);
}

function firstItemsOf({ items = [], ids }: Page): string[] {
  const length = Math.min(items.length, COMPARED_ITEMS);
  return Array.from({ length }, (_, index) => shortDigest(ids?.[index] ?? items[index]));
}

function valuesOf(item: unknown): string[] {
  return objectsIn(item, 2).flatMap(({ path, object }) =>
    Object.entries(object).flatMap(([key, value]) =>
      typeof value === 'boolean' ? [] : [shortDigest([path, key, value])],
    ),
  );
}

/** Summarises a page, so that the next page can be compared with it. */
function counterOf(page: Page, unit: CountingState['unit']): CountingState {
  const { items = [] } = page;
  const lastId = page.ids && shortDigest(page.ids.at(-1));
  if (unit) return { unit, size: items.length, lastId };
  const first = new Set(valuesOf(items[0]));
  const secondItem = page.ids ? [] : valuesOf(items[1]).filter((value) => !first.has(value));
  return {
    size: items.length,
    lastId,
    firstItems: firstItemsOf(page),
    secondItem: secondItem.slice(0, COMPARED_VALUES),
  };
}

/**
 * How many of the page's leading items have already been received. Pages overlap if the server filters items out of a
 * page but still counts them in the offset.
 */
function overlapOf({ ids = [] }: Page, { unit, lastId, moves = 0 }: CountingState): number {
  if (unit !== 'items' || lastId === undefined || moves >= MAX_OFFSET_MOVES) return 0;
  return ids.findIndex((id) => shortDigest(id) === lastId) + 1;
}

function toNumbers(param: string, numbers: readonly number[], counter: CountingState): NextPage {
  return { candidates: numbers.map((number) => ({ param, json: String(number) })), counter };
}

export function countingStrategy(param: string): PagingStrategy {
  const name = param.replace(/\]$/, '').replace(/.*[.[]/, '');
  const words = wordsOf(name);
  const soundsLikeOffset = OFFSET_PARAM.test(words) || LEGACY_OFFSET_NAME.test(name);

  /** Whether the page starts with the previous page's second item, which shows that the parameter is an offset. */
  function isShifted(page: Page, { firstItems: [first, second, third] = [], secondItem = [] }: CountingState): boolean {
    const [head, following] = firstItemsOf(page);
    if (second === undefined) return false;
    if (head === second && head !== first && (third === undefined || following === third)) return true;
    // Items with no id may have a score or timestamp that changes between responses, so compare single values.
    return (
      soundsLikeOffset && !/page/.test(words) && valuesOf(page.items?.[0]).some((each) => secondItem.includes(each))
    );
  }

  return {
    name: `${param} counted up`,
    overshoots: true,
    correct(page: Page, counter: CountingState): NextPage | undefined {
      const [head, following] = firstItemsOf(page);
      const asked = numberOf(paramOf(page.request, param));
      const overlap = overlapOf(page, counter);
      if (overlap > 0) return toNumbers(param, [asked + overlap], { ...counter, moves: (counter.moves ?? 0) + 1 });
      if (counter.expected !== undefined && head !== counter.expected)
        throw new BadJobError(`the listing changed while it was found out what ${param} counts. Run it again`);
      if (counter.unit || !isShifted(page, counter)) return undefined;
      const { size, lastId, firstItems = [] } = counter;
      // With two items a page, a listing that has grown by one also looks shifted, so the next response must confirm
      // the offset.
      const expected = size === 2 && head === firstItems[1] ? following : undefined;
      return toNumbers(param, [asked - 1 + size], { unit: 'items', size, expected, lastId });
    },
    follow(page: Page, before?: CountingState): NextPage | undefined {
      const asked = numberOf(paramOf(page.request, param));
      if (paramOf(page.request, param) === undefined && LINK_NAME.test(param)) return undefined;
      if (page.format !== 'xml' && !page.items) page.output.require('--next');
      if (!page.items && page.number === 1)
        throw new BadJobError('it has no array of items to count. Name one with --select');
      if (page.isEmpty || (page.at('next') === null && page.at('prev') !== undefined)) return END;
      const size = page.items?.length ?? 0;

      if (page.number > 1) {
        const unit = before ? unitAfter(before, asked) : LEGACY_OFFSET_NAME.test(name) ? 'items' : undefined;
        const isShort = size < (before?.size ?? 0) || undefined;
        return toNumbers(param, [asked + (unit === 'items' ? size : 1)], { ...counterOf(page, unit), isShort });
      }
      // If the first request had no number, the page may state its own. Otherwise the first page is 0 or 1.
      const stated = [asked, page.numberAt(param)].find(Number.isFinite);
      const at = stated ?? 0;
      // A server may round an offset down to a whole page or reject any other, so the last guess is to add a whole
      // page's items.
      const steps = stated === undefined ? [1, 2] : [at + 1];
      const wholePage = soundsLikeOffset && !steps.includes(at + size) ? at + size : undefined;
      const numbers = wholePage === undefined ? steps : [...steps, wholePage];
      return toNumbers(param, numbers, { ...counterOf(page, undefined), wholePage });
    },
  };
}

/**
 * What the parameter counts, given that the value `asked` returned new items. With one item a page, an offset and a
 * page number can't be told apart.
 */
function unitAfter({ unit, size, wholePage }: CountingState, asked: number): CountingState['unit'] {
  if (unit) return unit;
  if (asked === wholePage) return 'items';
  return size > 1 ? 'pages' : undefined;
}
