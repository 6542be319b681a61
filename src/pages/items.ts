import { isJsonObject, jsonText } from '../input/fields.js';
import { digest } from '../support/digest.js';
import { hasValue, isLink, linkIn, objectsIn, relationOf } from './values.js';

/** Keys that usually hold a page's items. */
export const ITEMS = /^(data|results|items|records|value|issues|nodes|edges|features|rows|hits|entry|docs)$/i;
const NOT_ITEMS = /^(errors?|warnings|messages?Log|_?links|included)$/;
/** Keys whose array may be the items, but more often describes them. */
const RARELY_ITEMS = /^(fields|columns|headers|sort|facets|filters|meta|paging|pagination)$/i;
const HASH_CHUNK_LENGTH = 1 << 20;

function isLinkList(array: readonly unknown[]): boolean {
  return relationOf(array[0]) !== undefined && isLink(linkIn(array[0]));
}

/** Ranks a key and its array as a candidate for the page's items. Lower is likelier. */
function rankOf([key, array]: [string, unknown[]]): number {
  if (ITEMS.test(key)) return 0;
  if (RARELY_ITEMS.test(key)) return 4;
  return isJsonObject(array[0]) ? 1 : array.length > 0 ? 2 : 3;
}

/** Whether the body is `[items, total]`, as TypeORM's `findAndCount` returns. */
export function isCountedPair(root: unknown): root is [unknown[], number] {
  if (!Array.isArray(root) || root.length !== 2) return false;
  return typeof root[1] === 'number' && Array.isArray(root[0]) && (root[0].length === 0 || isJsonObject(root[0][0]));
}

/** Guesses which array holds a page's items, preferring the outermost object that has a likely array. */
export function itemsIn(root: unknown): unknown[] | undefined {
  if (isCountedPair(root)) return root[0];
  // The World Bank's API sends `[metadata, items]`.
  if (Array.isArray(root)) return root.length === 2 && isJsonObject(root[0]) && Array.isArray(root[1]) ? root[1] : root;
  let unlikely: unknown[] | undefined;
  for (const { path, object } of objectsIn(root)) {
    // DynamoDB lists the keys that it did not return under `Unprocessed…`.
    if (/^unprocessed/i.test(path)) continue;
    const arrays = Object.entries(object).filter(
      (entry): entry is [string, unknown[]] =>
        Array.isArray(entry[1]) && !NOT_ITEMS.test(entry[0]) && (ITEMS.test(entry[0]) || !isLinkList(entry[1])),
    );
    const [best] = arrays.sort((a, b) => rankOf(a) - rankOf(b));
    if (best && !RARELY_ITEMS.test(best[0])) return best[1];
    unlikely ??= best?.[1];
  }
  return unlikely;
}

export function idOf(item: unknown): string | undefined {
  const id = isJsonObject(item) ? (item.id ?? item._id) : undefined;
  return hasValue(id) ? jsonText(id) : undefined;
}

/** The items' ids. Undefined unless every item has a distinct id. */
export function idsOf(items: readonly unknown[]): string[] | undefined {
  const ids = new Set<string>();
  for (const item of items) {
    const id = idOf(item);
    if (id === undefined || ids.has(id)) return undefined;
    ids.add(id);
  }
  return ids.size > 0 ? [...ids] : undefined;
}

/** Hashes the lists' JSON. Long lists are hashed in pieces, so that their whole text is never in memory. */
export function digestOfLists(lists: ReadonlyArray<readonly unknown[]>): string {
  let text = '[';
  for (const [index, list] of lists.entries()) {
    text += index === 0 ? '[' : ',[';
    let comma = '';
    for (const item of list) {
      text += comma + jsonText(item);
      comma = ',';
      if (text.length > HASH_CHUNK_LENGTH) text = digest(text);
    }
    text += ']';
  }
  return digest(`${text}]`);
}
