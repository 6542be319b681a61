// A page's only item may be no item, but a wrapper around the real listing, as in the answer to a batch.
import { isJsonObject } from '../input/fields.js';
import type { HttpTask } from '../job/job.js';
import { ITEMS } from './items.js';
import type { Page } from './page.js';
import { flagsOfMore, pointersOf, saysLast } from './signs.js';
import { shortfallsOf, tallyWith } from './totals.js';
import { isLink, wordsOf } from './values.js';

export interface Wrapped {
  /** The PATHs of the inner items, and of the signs of more beside them. */
  items: string;
  signs: string[];
  /** Whether it can't well be a real item. */
  isSure: boolean;
}

const IDENTITY = /^(id|uuid|guid|key|name|title|slug|sku|number)$/;
/** Real items have such fields too. */
const COMMON = /^(next|total|count)$/;

/** Nothing unless the only item holds an array, and a sign that this array is not whole. */
export function wrappedIn(page: Page, first: HttpTask): Wrapped | undefined {
  const only: unknown = page.format === 'json' && page.size === 1 ? page.items?.[0] : undefined;
  if (!isJsonObject(only)) return undefined;
  const prefix = page.itemsField ? `${page.itemsField.path}.0.` : '0.';
  const inner = page.within(prefix, only);
  if (!inner.itemsField || saysLast(inner)) return undefined;
  const shortfalls = shortfallsOf(inner, tallyWith(inner, undefined), first, false);
  const signs = [...new Set([...flagsOfMore(inner), ...pointersOf(inner, false), ...shortfalls])].filter(
    (path) => !path.startsWith('header:'),
  );
  const hasIdentity = Object.keys(only).some((key) => IDENTITY.test(wordsOf(key)));
  const holdsItems = ITEMS.test(inner.itemsField.words) || isJsonObject(inner.items?.[0]);
  if (signs.length === 0 || (hasIdentity && !holdsItems)) return undefined;
  const hasText = Object.entries(only).some(
    ([key, value]) => typeof value === 'string' && !isLink(value) && !signs.includes(key),
  );
  const isPaged = signs.some((path) => !COMMON.test(path));
  return {
    items: prefix + inner.itemsField.path,
    signs: signs.map((path) => prefix + path),
    isSure: !hasIdentity && holdsItems && (isPaged || (!hasText && ITEMS.test(inner.itemsField.words))),
  };
}
