import type { JsonObject } from '../input/fields.js';
import { isJsonObject } from '../input/fields.js';
import { normalizeName } from '../input/names.js';
import { shorten } from '../support/text.js';

/** Splits a PATH into keys. jq's `.data[0]` and `data[]` are accepted for `data.0` and `data`. */
function stepsOf(path: string): string[] {
  const plain = path
    .replace(/\[\]$/, '')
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

/** The deepest value that the steps reach, and how many steps are left. A key with dots in it uses several steps. */
function follow(value: unknown, steps: readonly string[], isExact: boolean): { value: unknown; left: number } {
  let best = { value, left: steps.length };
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

/**
 * The value at a PATH such as `data.0.id`. Unless `isExact`, case and word separators are ignored if only one key
 * matches.
 */
export function valueAt(root: unknown, path: string, isExact = false): unknown {
  if (isJsonObject(root) && Object.hasOwn(root, path) && path !== '.') return root[path];
  const { value, left } = follow(root, stepsOf(path), isExact);
  return left === 0 ? value : undefined;
}

/** For an error message: describes the value at which a PATH stops matching. */
export function describeMiss(root: unknown, path: string): string {
  const steps = stepsOf(path);
  const { value, left } = follow(root, steps, false);
  const place = left === steps.length ? 'it' : steps.slice(0, -left).join('.');
  if (Array.isArray(value)) return `${place} is an array of ${value.length}, so an index such as 0 comes next`;
  if (!isJsonObject(value)) return `${place} is ${value === null ? 'null' : 'a plain value'}`;
  const keys = Object.keys(value);
  return keys.length === 0 ? `${place} is empty` : `${place} has: ${shorten(keys.join(', '), 300)}`;
}
