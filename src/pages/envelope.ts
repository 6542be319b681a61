import { isJsonObject } from '../input/fields.js';
import type { JsonOutput } from '../picking/json-output.js';
import { idOf, isCountedPair } from './items.js';
import { isLink, relationOf, wordsOf } from './values.js';

/** A key of a page that is outside its items, or a header. */
export interface Field {
  /** As `--next` takes it. */
  path: string;
  /** The path of what holds it, with a dot at its end. It is empty at the top, and `header:` for a header. */
  parent: string;
  /** The words of its name. An entry in an array of links is named by its `rel`. */
  words: string;
  value: unknown;
  /** Whether it is inside an array, where a number tells of that entry and not of the listing. */
  isInArray?: boolean;
}

/** A longer array holds records, and no links. */
const LONGEST_SEARCHED_ARRAY = 64;
const DEEPEST = 64;
/** The only entry of an array with such a name tells of the listing, as after MongoDB's `$facet`. */
const ABOUT_LISTING = /(meta(data)?|paging|pagination|info|total|count)\.$/i;

/** Records that stand beside the items, as an array or by their ids, have fields of their own that say nothing of pages. */
function isRecord(key: string, value: unknown, siblings: readonly unknown[], isInArray: boolean): boolean {
  if (!isJsonObject(value)) return false;
  const id = idOf(value);
  if (!isInArray) return id?.replaceAll('"', '') === key || /^(-|[A-Z]{1,3}-?)?\d+$/.test(key);
  const other = siblings[key === '0' ? 1 : 0];
  return id !== undefined || (isJsonObject(other) && Object.keys(other).join() === Object.keys(value).join());
}

/** `{rel: "next", href}`, or the same with `name`, `type` or the like in the place of `rel`. */
function linkNameOf(entry: unknown): string | undefined {
  if (!isJsonObject(entry)) return undefined;
  const values = Object.values(entry);
  const label = values.find((value) => typeof value === 'string' && /^next([ _-]?page)?$/i.test(value));
  return relationOf(entry) ?? (values.some(isLink) ? (label as string | undefined) : undefined);
}

function fieldsIn(root: unknown, start: string, items: unknown, itemsPath = ''): Field[] {
  const fields: Field[] = [];
  const holders = [{ holder: root, parent: start, isInArray: false, depth: 0 }];
  for (const { holder, parent, isInArray, depth } of holders) {
    const isArray = Array.isArray(holder);
    const isSearched = isArray ? holder !== items && holder.length <= LONGEST_SEARCHED_ARRAY : isJsonObject(holder);
    if (!isSearched || depth > DEEPEST) continue;
    const siblings = isArray ? Array.from(holder) : [];
    for (const [key, value] of Object.entries(isArray ? siblings : (holder as object))) {
      const path = parent + key;
      const name = isArray ? linkNameOf(value) : key;
      if (name !== undefined) fields.push({ path, parent, words: wordsOf(name), value, isInArray });
      if (typeof value !== 'object' || (isArray && name !== undefined)) continue;
      const spellings = isArray ? [path, parent + (Number(key) - siblings.length)] : [path];
      const holdsItems = spellings.some((each) => itemsPath.startsWith(`${each.toLowerCase()}.`));
      if (!holdsItems && isRecord(key, value, siblings, isArray)) continue;
      const isOfListing = holdsItems || (siblings.length === 1 && ABOUT_LISTING.test(parent));
      holders.push({
        holder: value,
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
    const [path, text] = [`header:${name}`, output.header(name) ?? ''];
    const field = { path, parent: 'header:', words: wordsOf(name.replace(/^x-/, '')), value: text };
    if (!text.startsWith('{') || !/pag|meta/.test(name)) return [field];
    try {
      return fieldsIn(JSON.parse(text), `${path}.`, undefined);
    } catch {
      return [field];
    }
  });
}

/** All that a response has outside its items, at any depth, the outermost first. */
export function envelopeOf(output: JsonOutput, body: unknown, items: unknown, select = ''): Field[] {
  const itemsPath = select
    .replace(/\[(-?\d+)\]/g, '.$1')
    .replace(/^\./, '')
    .toLowerCase();
  const total = isCountedPair(body) ? [{ path: '1', parent: '', words: 'total', value: body[1] }] : [];
  return fieldsIn(body, '', items, itemsPath).concat(total, headerFields(output));
}
