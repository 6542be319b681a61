import { isJsonObject } from '../input/fields.js';
import type { JsonOutput } from '../picking/json-output.js';
import { HEADER } from '../support/header-prefix.js';
import { idOf, isCountedPair } from './items.js';
import { isLink, relationOf, wordsOf } from './values.js';

/** A piece of a page's metadata: a header, or a key of the body that is outside the items. */
export interface Field {
  /** The field's PATH, in the syntax of `--next`. */
  path: string;
  /** The PATH of the containing object, with a trailing dot. Empty at the top level, and `header:` for a header. */
  parent: string;
  /** The field's name as lower-case words. An entry in an array of links is named by its `rel`. */
  words: string;
  value: unknown;
  /** Whether the field is inside an array, where a number describes that entry and not the listing. */
  isInArray?: boolean;
}

/** A longer array is taken to hold records rather than links, and is not searched. */
const MAX_SEARCHED_ARRAY_LENGTH = 64;
const MAX_DEPTH = 64;
/** The single entry of an array with such a name describes the listing, as in the result of MongoDB's `$facet`. */
const LISTING_METADATA = /(meta(data)?|paging|pagination|info|total|count)\.$/i;

/**
 * Whether a value is a side-loaded record, in an array or keyed by its id. A record's own fields say nothing about
 * paging, so they are not searched.
 */
function isRecord(key: string, value: unknown, siblings: readonly unknown[], isInArray: boolean): boolean {
  if (!isJsonObject(value)) return false;
  const id = idOf(value);
  if (!isInArray) return id?.replaceAll('"', '') === key || /^(-|[A-Z]{1,3}-?)?\d+$/.test(key);
  const other = siblings[key === '0' ? 1 : 0];
  return id !== undefined || (isJsonObject(other) && Object.keys(other).join() === Object.keys(value).join());
}

/** The name of a link like `{rel: "next", href}`, which may use `name`, `type` or another key instead of `rel`. */
function linkNameOf(entry: unknown): string | undefined {
  if (!isJsonObject(entry)) return undefined;
  const values = Object.values(entry);
  const label = values.find((value) => typeof value === 'string' && /^next([ _-]?page)?$/i.test(value));
  return relationOf(entry) ?? (values.some(isLink) ? (label as string | undefined) : undefined);
}

/** Collects the fields under `root` breadth first, skipping the items and other records. `start` prefixes each PATH. */
function fieldsIn(root: unknown, start: string, items: unknown, itemsPath = ''): Field[] {
  const fields: Field[] = [];
  const queue = [{ container: root, parent: start, isInArray: false, depth: 0 }];
  for (const { container, parent, isInArray, depth } of queue) {
    const isArray = Array.isArray(container);
    const isSearched = isArray
      ? container !== items && container.length <= MAX_SEARCHED_ARRAY_LENGTH
      : isJsonObject(container);
    if (!isSearched || depth > MAX_DEPTH) continue;
    const siblings = isArray ? Array.from(container) : [];
    for (const [key, value] of Object.entries(isArray ? siblings : (container as object))) {
      const path = parent + key;
      const name = isArray ? linkNameOf(value) : key;
      if (name !== undefined) fields.push({ path, parent, words: wordsOf(name), value, isInArray });
      if (typeof value !== 'object' || (isArray && name !== undefined)) continue;
      const spellings = isArray ? [path, parent + (Number(key) - siblings.length)] : [path];
      const holdsItems = spellings.some((each) => itemsPath.startsWith(`${each.toLowerCase()}.`));
      if (!holdsItems && isRecord(key, value, siblings, isArray)) continue;
      const isOfListing = holdsItems || (siblings.length === 1 && LISTING_METADATA.test(parent));
      queue.push({
        container: value,
        parent: `${path}.`,
        isInArray: isInArray || (isArray && depth > 0 && !isOfListing),
        depth: depth + 1,
      });
    }
  }
  return fields;
}

function headerFields(output: JsonOutput): Field[] {
  return Object.keys(output.attempt.reply?.headers ?? {}).flatMap((name) => {
    const [path, text] = [`${HEADER}${name}`, output.header(name) ?? ''];
    const field = { path, parent: HEADER, words: wordsOf(name.replace(/^x-/, '')), value: text };
    if (!text.startsWith('{') || !/pag|meta/.test(name)) return [field];
    try {
      return fieldsIn(JSON.parse(text), `${path}.`, undefined);
    } catch {
      return [field];
    }
  });
}

/** Lists a response's metadata: the body's fields outside the items, outermost first, and then the headers. */
export function envelopeOf(output: JsonOutput, body: unknown, items: unknown, select = ''): Field[] {
  const itemsPath = select
    .replace(/\[(-?\d+)\]/g, '.$1')
    .replace(/^\./, '')
    .toLowerCase();
  const total = isCountedPair(body) ? [{ path: '1', parent: '', words: 'total', value: body[1] }] : [];
  return fieldsIn(body, '', items, itemsPath).concat(total, headerFields(output));
}
