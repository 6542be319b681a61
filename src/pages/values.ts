// Helpers that interpret the JSON values and key names found in a page.
import { isJsonObject, type JsonObject, jsonText } from '../input/fields.js';

const MAX_DEPTH = 8;

/** Lists the objects that are not inside an array, outermost first, each with its key and its PATH. */
export function objectsIn(
  root: unknown,
  maxDepth = MAX_DEPTH,
): Array<{ key: string; path: string; object: JsonObject }> {
  const found = isJsonObject(root) ? [{ key: '', path: '', object: root, depth: 0 }] : [];
  for (const { path, object, depth } of found) {
    if (depth >= maxDepth) break;
    for (const [key, value] of Object.entries(object))
      if (isJsonObject(value)) found.push({ key, path: `${path}${key}.`, object: value, depth: depth + 1 });
  }
  return found;
}

/** Reads a non-negative whole number, which may be written as a string. NaN for anything else. */
export function numberOf(value: unknown): number {
  if (Array.isArray(value) || isJsonObject(value)) return Number.NaN;
  const text = typeof value === 'string' ? value : jsonText(value);
  return /^\d{1,15}(\.0+)?$/.test(text) ? Number(text) : Number.NaN;
}

/** Whether a cursor or link has a value. APIs end a listing with null, false, `{}`, `""` or the string `null`. */
export function hasValue(value: unknown): boolean {
  if (isJsonObject(value)) return Object.keys(value).length > 0;
  return value !== undefined && value !== null && value !== '' && value !== false && value !== 'null';
}

export function textOf(value: unknown): string {
  return typeof value === 'string' ? value : jsonText(value);
}

/** `nextPageURL`, `next_page_url` and `Next-Page-Url` all give `next page url`. */
export function wordsOf(name: string): string {
  return name
    .replace(/([a-z\d])(?=[A-Z])|([A-Z])(?=[A-Z][a-z])/g, '$1$2 ')
    .toLowerCase()
    .replace(/[^a-z\d]+/g, ' ')
    .trim();
}

export function isLink(value: unknown): value is string {
  return typeof value === 'string' && /^(https?:\/\/|\/|\.\.?\/|\?|[\w./~%-]+\?[^\s=]+=)/i.test(value);
}

/** The URL of a link, which is either a string or an object with `href`, `uri` or `url`. */
export function linkIn(value: unknown): unknown {
  return isJsonObject(value) ? (value.href ?? value.uri ?? value.url) : value;
}

/** The relation, such as `next`, of an entry in an array of links. */
export function relationOf(entry: unknown): string | undefined {
  const relation = isJsonObject(entry) ? (entry.rel ?? entry.relation ?? entry.Rel ?? entry.Relation) : undefined;
  const text = Array.isArray(relation) && relation.length < 8 ? relation.join(' ') : relation;
  return typeof text === 'string' ? text : undefined;
}
