// `--next PARAM`. The name doesn't tell whether it counts pages or items, from 0 or from 1, so it first goes up by 1 and
// the answer tells: the same items again, the same items less the first, or other items.
import { jsonText } from '../input/fields.js';
import { digest } from '../support/digest.js';
import { BadJobError } from '../support/errors.js';
import type { Page } from './page.js';
import { OFFSET_PARAM } from './request-place.js';
import { paramOf } from './turn.js';
import { numberOf, objectsIn, wordsOf } from './values.js';
import { type Counter, END, type Lead, type Way } from './way.js';

/** A word like this that a page lacks is the last page's missing link, and no parameter. */
export const NAMES_A_LINK = /next|link|url|href/i;
/** A bookmark with no `counter` went up by items under these names. */
const ONCE_COUNTED_ITEMS = /^[_$]?(offset|skip|start.*)$/i;
const COMPARED_ITEMS = 3;
const COMPARED_VALUES = 8;
const MOST_MOVES = 16;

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

function counterOf(page: Page, unit: Counter['unit']): Counter {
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

/** How many of its first items have come already. A server that filters its pages counts the hidden items too. */
function overlapOf({ ids = [] }: Page, { unit, lastId, moves = 0 }: Counter): number {
  if (unit !== 'items' || lastId === undefined || moves >= MOST_MOVES) return 0;
  return ids.findIndex((id) => shortDigest(id) === lastId) + 1;
}

function toNumbers(param: string, numbers: readonly number[], counter: Counter): Lead {
  return { turns: numbers.map((number) => ({ param, json: String(number) })), counter };
}

export function countingWay(param: string): Way {
  const name = param.replace(/\]$/, '').replace(/.*[.[]/, '');
  const words = wordsOf(name);
  const soundsLikeOffset = OFFSET_PARAM.test(words) || ONCE_COUNTED_ITEMS.test(name);

  /** Whether it begins with the second item of the page before. */
  function isShifted(page: Page, { firstItems: [first, second, third] = [], secondItem = [] }: Counter): boolean {
    const [head, following] = firstItemsOf(page);
    if (second === undefined) return false;
    if (head === second && head !== first && (third === undefined || following === third)) return true;
    // Items with no id may have a score or a time that differs between two answers.
    return (
      soundsLikeOffset && !/page/.test(words) && valuesOf(page.items?.[0]).some((each) => secondItem.includes(each))
    );
  }

  return {
    name: `${param} counted up`,
    overshoots: true,
    correct(page: Page, counter: Counter): Lead | undefined {
      const [head, following] = firstItemsOf(page);
      const asked = numberOf(paramOf(page.request, param));
      const overlap = overlapOf(page, counter);
      if (overlap > 0) return toNumbers(param, [asked + overlap], { ...counter, moves: (counter.moves ?? 0) + 1 });
      if (counter.expected !== undefined && head !== counter.expected)
        throw new BadJobError(`the listing changed while it was found out what ${param} counts. Run it again`);
      if (counter.unit || !isShifted(page, counter)) return undefined;
      const { size, lastId, firstItems = [] } = counter;
      // With two items a page, a listing that has grown by one looks the same, so the next answer must confirm it.
      const expected = size === 2 && head === firstItems[1] ? following : undefined;
      return toNumbers(param, [asked - 1 + size], { unit: 'items', size, expected, lastId });
    },
    follow(page: Page, before?: Counter): Lead | undefined {
      const asked = numberOf(paramOf(page.request, param));
      if (paramOf(page.request, param) === undefined && NAMES_A_LINK.test(param)) return undefined;
      if (page.format !== 'xml' && !page.items) page.output.require('--next');
      if (!page.items && page.number === 1)
        throw new BadJobError('it has no array of items to count. Name one with --select');
      if (page.isEmpty || (page.at('next') === null && page.at('prev') !== undefined)) return END;
      const size = page.items?.length ?? 0;

      if (page.number > 1) {
        const unit = before ? unitAfter(before, asked) : ONCE_COUNTED_ITEMS.test(name) ? 'items' : undefined;
        const isShort = size < (before?.size ?? 0) || undefined;
        return toNumbers(param, [asked + (unit === 'items' ? size : 1)], { ...counterOf(page, unit), isShort });
      }
      // A first page that was not asked for by number may say which it is. One that doesn't is 0 or 1.
      const told = [asked, page.numberAt(param)].find(Number.isFinite);
      const at = told ?? 0;
      // A server may round an offset down to a whole page, or take no other.
      const steps = told === undefined ? [1, 2] : [at + 1];
      const wholePage = soundsLikeOffset && !steps.includes(at + size) ? at + size : undefined;
      const numbers = wholePage === undefined ? steps : [...steps, wholePage];
      return toNumbers(param, numbers, { ...counterOf(page, undefined), wholePage });
    },
  };
}

/** What the parameter counts, now that `asked` has given new items. With one item a page, the two can't be told apart. */
function unitAfter({ unit, size, wholePage }: Counter, asked: number): Counter['unit'] {
  if (unit) return unit;
  if (asked === wholePage) return 'items';
  return size > 1 ? 'pages' : undefined;
}
