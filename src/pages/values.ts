import { isJsonObject, type JsonObject, jsonText } from '../input/fields.js';

const DEEPEST = 8;

/** Each object that is not inside an array, the outermost first, with the key that holds it. */
export function objectsIn(root: unknown, deepest = DEEPEST): Array<{ key: string; path: string; object: JsonObject }> {
  const found = isJsonObject(root) ? [{ key: '', path: '', object: root, depth: 0 }] : [];
  for (const { path, object, depth } of found) {
    if (depth >= deepest) break;
    for (const [key, value] of Object.entries(object))
      if (isJsonObject(value)) found.push({ key, path: `${path}${key}.`, object: value, depth: depth + 1 });
  }
  return found;
}

/** NaN for anything but a whole number, which may be written as a text. */
export function numberOf(value: unknown): number {
  if (Array.isArray(value) || isJsonObject(value)) return Number.NaN;
  const text = typeof value === 'string' ? value : jsonText(value);
  return /^\d{1,15}(\.0+)?$/.test(text) ? Number(text) : Number.NaN;
}

/** Whether a value can lead to a next page. APIs end a listing with null, false, an empty text or the text `null`. */
export function isGiven(value: unknown): boolean {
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

/** A link is a text, or an object that has one. */
export function linkIn(value: unknown): unknown {
  return isJsonObject(value) ? (value.href ?? value.uri ?? value.url) : value;
}

/** What an entry in an array of links says that it leads to, like `next`. */
export function relationOf(entry: unknown): string | undefined {
  const relation = isJsonObject(entry) ? (entry.rel ?? entry.relation ?? entry.Rel ?? entry.Relation) : undefined;
  const text = Array.isArray(relation) && relation.length < 8 ? relation.join(' ') : relation;
  return typeof text === 'string' ? text : undefined;
}
