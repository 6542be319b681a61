// Detects a page whose single item is really a wrapper around the listing, as in the response to a batch request.

import { isJsonObject } from '../input/fields.js';
import type { HttpTask } from '../job/job.js';
import { HEADER } from '../support/header-prefix.js';
import { ITEMS } from './items.js';
import type { Page } from './page.js';
import { hasMoreFlagsOf, nextPointersOf, saysLast } from './signs.js';
import { progressWith, shortfallsOf } from './totals.js';
import { isLink, wordsOf } from './values.js';

export interface WrappedListing {
  /** The PATHs of the inner items, and of the fields beside them which say that there are more. */
  items: string;
  signs: string[];
  /** Whether the wrapper is very unlikely to be a real item. */
  isSure: boolean;
}

/** Keys that suggest a real item rather than a wrapper. */
const IDENTITY = /^(id|uuid|guid|key|name|title|slug|sku|number)$/;
/** Names that may signal more pages, but that real items have too. */
const AMBIGUOUS_NAME = /^(next|total|count)$/;

/** Returns undefined unless the page's single item holds both an array and a sign that the array is incomplete. */
export function findWrappedListing(page: Page, first: HttpTask): WrappedListing | undefined {
  const only: unknown = page.format === 'json' && page.size === 1 ? page.items?.[0] : undefined;
  if (!isJsonObject(only)) return undefined;
  const prefix = page.itemsField ? `${page.itemsField.path}.0.` : '0.';
  const inner = page.within(prefix, only);
  if (!inner.itemsField || saysLast(inner)) return undefined;
  const shortfalls = shortfallsOf(inner, progressWith(inner, undefined), first, false);
  const signs = [...new Set([...hasMoreFlagsOf(inner), ...nextPointersOf(inner, false), ...shortfalls])].filter(
    (path) => !path.startsWith(HEADER),
  );
  const hasIdentity = Object.keys(only).some((key) => IDENTITY.test(wordsOf(key)));
  const holdsItems = ITEMS.test(inner.itemsField.words) || isJsonObject(inner.items?.[0]);
  if (signs.length === 0 || (hasIdentity && !holdsItems)) return undefined;
  const hasText = Object.entries(only).some(
    ([key, value]) => typeof value === 'string' && !isLink(value) && !signs.includes(key),
  );
  const isPaged = signs.some((path) => !AMBIGUOUS_NAME.test(path));
  return {
    items: prefix + inner.itemsField.path,
    signs: signs.map((path) => prefix + path),
    isSure: !hasIdentity && holdsItems && (isPaged || (!hasText && ITEMS.test(inner.itemsField.words))),
  };
}
