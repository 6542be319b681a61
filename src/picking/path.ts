import type { JsonObject } from '../input/fields.js';
import { isJsonObject } from '../input/fields.js';
import { normalizeName } from '../input/names.js';
import { printable, shorten } from '../support/text.js';
import { embeddedJsonOf } from './embedded-json.js';

const WILDCARD = '*';

/** How far a PATH got: the deepest value that it reached, and how many of its steps are left. */
interface Reach {
  value: unknown;
  left: number;
  /** Set if the PATH has a `*`: what the rest of the PATH found in each item, with `undefined` where it found nothing. */
  each?: unknown[];
}

/** Splits a PATH into keys. jq's `.data[0]`, `data[]` and `data[].id` are read as `data.0`, `data` and `data.*.id`. */
function stepsOf(path: string): string[] {
  const plain = path
    .replace(/\[\]$/, '')
    .replace(/\[\*?\]/g, `.${WILDCARD}`)
    .replace(/\[(-?\d+)\]/g, '.$1')
    .replace(/^\./, '');
  return plain === '' ? [] : plain.split('.');
}

function childOf(object: JsonObject, name: string, isExact: boolean): unknown {
  if (Object.hasOwn(object, name)) return object[name];
  if (isExact) return undefined;
  const like = Object.keys(object).filter(
    (key) => key.includes('.') === name.includes('.') && normalizeName(key) === normalizeName(name),
  );
  return like.length === 1 ? object[like[0] as string] : undefined;
}

/** Follows the steps in every item. If they fit no item of an array that has some, the first item says how far they got. */
function followEach(items: readonly unknown[], steps: readonly string[]): Reach {
  const each: unknown[] = [];
  let firstMiss: Reach | undefined;
  let hasFound = false;
  for (let index = 0; index < items.length; index++) {
    const reach = follow(items[index], steps, false);
    if (reach.left > 0) firstMiss ??= reach;
    else hasFound = true;
    for (const value of reach.left > 0 ? [undefined] : (reach.each ?? [reach.value])) each.push(value);
  }
  if (firstMiss && !hasFound) return firstMiss;
  // A missing value keeps its place, so that two such arrays line up.
  return { value: each.map((value) => value ?? null), left: 0, each };
}

/** A key with dots in it uses several steps. */
function follow(start: unknown, steps: readonly string[], isExact: boolean): Reach {
  const value = typeof start === 'string' && steps.length > 0 && !isExact ? (embeddedJsonOf(start) ?? start) : start;
  if (steps[0] === WILDCARD && !isExact) {
    if (Array.isArray(value)) return followEach(value, steps.slice(1));
    if (isJsonObject(value) && !Object.hasOwn(value, WILDCARD)) return followEach(Object.values(value), steps.slice(1));
  }
  let best: Reach = { value, left: steps.length };
  for (let taken = 1; taken <= steps.length && best.left > 0; taken++) {
    const name = steps.slice(0, taken).join('.');
    let child: unknown;
    if (Array.isArray(value)) child = /^-?\d+$/.test(name) ? value.at(Number(name)) : undefined;
    else if (isJsonObject(value)) child = childOf(value, name, isExact);
    const found = child === undefined ? best : follow(child, steps.slice(taken), isExact);
    if (found.left < best.left) best = found;
  }
  return best;
}

function reachOf(root: unknown, path: string, isExact = false): Reach {
  if (isJsonObject(root) && Object.hasOwn(root, path) && path !== '.') return { value: root[path], left: 0 };
  return follow(root, stepsOf(path), isExact);
}

/**
 * The value at a PATH such as `data.0.id`. Unless `isExact`, case and word separators are ignored if only one key
 * matches, the PATH goes on into a string that holds JSON, and a `*` gives an array of what is found in each item.
 */
export function valueAt(root: unknown, path: string, isExact = false): unknown {
  const { value, left } = reachOf(root, path, isExact);
  return left === 0 ? value : undefined;
}

/** For a PATH with a `*`: what it finds in each item, with `undefined` for an item that lacks it. Otherwise undefined. */
export function eachAt(root: unknown, path: string): unknown[] | undefined {
  return reachOf(root, path).each;
}

/** The PATH of the array that a PATH's first `*` goes through. A PATH without one is returned as it is. */
export function beforeWildcard(path: string): string {
  const steps = stepsOf(path);
  const index = steps.indexOf(WILDCARD);
  return index < 0 ? path : steps.slice(0, index).join('.') || '.';
}

/** The PATH within each item that a PATH's first `*` goes through. Without a `*`, that is the item itself. */
export function afterWildcard(path: string): string {
  const steps = stepsOf(path);
  return (steps.includes(WILDCARD) && steps.slice(steps.indexOf(WILDCARD) + 1).join('.')) || '.';
}

/** Whether a PATH goes on into a string that holds JSON. */
export function entersString(root: unknown, path: string): boolean {
  const steps = stepsOf(path);
  return steps.some((_, count) => typeof follow(root, steps.slice(0, count), false).value === 'string');
}

/** The first step of a PATH that finds nothing. */
export interface Miss {
  step: string;
  isFirst: boolean;
  isLast: boolean;
  /** The values that lack it. There are several after a `*`. */
  parents: unknown[];
}

/** Where a PATH stops matching. Undefined if it matches. */
export function missAt(root: unknown, path: string): Miss | undefined {
  if (reachOf(root, path).left === 0) return undefined;
  const steps = stepsOf(path);
  const reachBefore = (index: number): Reach => follow(root, steps.slice(0, index), false);
  const index = steps.findLastIndex((_, at) => reachBefore(at).left === 0);
  const { value, each = [value] } = reachBefore(index);
  const parents = each.map((parent) => (typeof parent === 'string' ? (embeddedJsonOf(parent) ?? parent) : parent));
  return { step: steps[index] ?? path, isFirst: index === 0, isLast: index === steps.length - 1, parents };
}

/** For an error message: describes the value at which a PATH stops matching. */
export function describeMiss(root: unknown, path: string): string {
  const steps = stepsOf(path);
  const { value, left } = follow(root, steps, false);
  const place = left === steps.length ? 'it' : steps.slice(0, -left).join('.');
  if (Array.isArray(value) && value.length === 0) return `${place} is an empty array`;
  if (Array.isArray(value)) return `${place} is an array of ${value.length}, so an index such as 0 comes next`;
  if (typeof value === 'string') return `${place} is text that holds no JSON: ${shorten(printable(value).trim(), 80)}`;
  if (!isJsonObject(value)) return `${place} is ${value === null ? 'null' : 'a plain value'}`;
  const keys = Object.keys(value);
  return keys.length === 0 ? `${place} is empty` : `${place} has: ${shorten(keys.join(', '), 300)}`;
}
