import { isJsonObject, type JsonObject, jsonText } from '../input/fields.js';
import type { HttpTask } from '../job/job.js';
import type { JsonOutput } from '../picking/json-output.js';
import { valueAt } from '../picking/path.js';
import { digest } from '../support/digest.js';

const ITEM_KEYS = ['data', 'results', 'items', 'records', 'value', 'issues', 'nodes', 'edges'];
const NOT_ITEMS = /^(errors?|warnings|messages?Log|_?links|included)$/;
const DEEPEST = 8;
const MOST_KEYS = 32;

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

function itemsIn(root: unknown): unknown[] | undefined {
  if (Array.isArray(root)) return root;
  for (const { object } of objectsIn(root)) {
    const arrays = Object.entries(object).filter(([key, value]) => Array.isArray(value) && !NOT_ITEMS.test(key));
    const named = arrays.find(([key]) => ITEM_KEYS.includes(key));
    const [, items] = named ?? arrays.find(([, value]) => (value as unknown[]).length > 0) ?? arrays[0] ?? [];
    if (items) return items as unknown[];
  }
  return undefined;
}

function idsOf(items: readonly unknown[]): string[] | undefined {
  const ids = items.flatMap((item) => (isJsonObject(item) && isGiven(item.id) ? [jsonText(item.id)] : []));
  return ids.length > 0 && new Set(ids).size === items.length ? ids : undefined;
}

/** One response of a job with pages. */
export class Page {
  /** Nothing where it has no array at all. */
  readonly items: unknown[] | undefined;

  /** `request` is what was asked for, and `url` where the answer came from. `number` is from 1. */
  constructor(
    readonly output: JsonOutput,
    readonly request: HttpTask,
    readonly url: string,
    readonly number: number,
    select: string | undefined,
  ) {
    const selected = select === undefined ? undefined : valueAt(output.value, select);
    this.items = Array.isArray(selected) ? selected : itemsIn(output.value);
  }

  get isEmpty(): boolean {
    return !this.items?.length;
  }

  /** What each item is known by, if they all have an id. The rest of an item may differ between two answers. */
  get ids(): string[] | undefined {
    return idsOf(this.items ?? []);
  }

  /** Its arrays alone, as a request id or a time beside them differs between two answers. */
  get digest(): string {
    const {
      value,
      attempt: { stdout },
    } = this.output;
    const arrays = objectsIn(value).flatMap(({ object }) =>
      Object.values(object).filter((each) => Array.isArray(each) && each !== this.items),
    );
    const lists = [this.items ?? [value], ...arrays] as unknown[][];
    const content =
      value === undefined ? `${stdout?.size} ${stdout?.excerpt()}` : jsonText(lists.map((list) => idsOf(list) ?? list));
    return digest(content).slice(0, 16);
  }

  get keys(): string[] | undefined {
    const { value } = this.output;
    return isJsonObject(value) ? Object.keys(value).slice(0, MOST_KEYS) : undefined;
  }

  at(path: string): unknown {
    return valueAt(this.output.value, path, true);
  }

  /** NaN where it has none there. */
  numberAt(path: string): number {
    return numberOf(this.at(path));
  }
}

export function numberOf(value: unknown): number {
  const text =
    typeof value === 'string' ? value : value === undefined || typeof value === 'boolean' ? '' : jsonText(value);
  return /^\d{1,15}(\.0+)?$/.test(text) ? Number(text) : Number.NaN;
}

/** Whether a value can lead to a next page. APIs end a listing with null, false or an empty text. */
export function isGiven(value: unknown): boolean {
  return value !== undefined && value !== null && value !== '' && value !== false;
}
