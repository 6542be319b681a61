// Parses a response's JSON so that keys keep their order, and a large array is never in memory fully parsed.
import { isJsonObject, type JsonObject, parseJson } from '../input/fields.js';
import { BadJobError } from '../support/errors.js';

/** An array or object longer than this is parsed in pieces of about this size. */
const PIECE_BYTES = 256 << 10;
/** Splitting each level scans the text once more, so deeper levels are parsed whole. */
const MAX_SPLIT_DEPTH = 6;
const NUMBER_KEY = /([{,]\s*")(\d+"\s*:)/g;
const KEY_PREFIX = '\ufdd0';
const [QUOTE, BACKSLASH, COMMA, COLON, OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('"\\,:[]{}');
const SPACES = Buffer.from(' \t\r\n');

/** Builds an object that lists its keys in the given order. A plain object would put keys like "2" first. */
function objectOf(entries: ReadonlyArray<readonly [string, unknown]>): JsonObject {
  const object = Object.fromEntries(entries);
  const keys = [...new Set(entries.map(([key]) => key))];
  return Object.keys(object).every((key, index) => key === keys[index])
    ? object
    : new Proxy(object, { ownKeys: () => keys });
}

function withoutKeyPrefixes(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutKeyPrefixes);
  if (!isJsonObject(value)) return value;
  return objectOf(
    Object.entries(value).map(([key, each]) => [
      key.startsWith(KEY_PREFIX) ? key.slice(1) : key,
      withoutKeyPrefixes(each),
    ]),
  );
}

/** Parses JSON with a temporary prefix on numeric keys, so that they stay in their original position. */
function parseInOrder(text: string): unknown {
  const marked = text.replace(NUMBER_KEY, `$1${KEY_PREFIX}$2`);
  return marked.length === text.length ? parseJson(text) : withoutKeyPrefixes(parseJson(marked));
}

function trimmed(bytes: Buffer): Buffer {
  let [start, end] = [0, bytes.length];
  while (start < end && SPACES.includes(bytes[start] as number)) start++;
  while (end > start && SPACES.includes(bytes[end - 1] as number)) end--;
  return bytes.subarray(start, end);
}

/** The index of the next `separator` outside any string, array or object. The length if there is none. */
function nextSeparator(bytes: Buffer, separator: number | undefined, from: number): number {
  let depth = 0;
  for (let index = from; index < bytes.length; index++) {
    const byte = bytes[index];
    if (byte === QUOTE) {
      for (index++; index < bytes.length && bytes[index] !== QUOTE; index++) if (bytes[index] === BACKSLASH) index++;
    } else if (byte === OPEN_ARRAY || byte === OPEN_OBJECT) depth++;
    else if (byte === CLOSE_ARRAY || byte === CLOSE_OBJECT) depth--;
    else if (byte === separator && depth === 0) return index;
  }
  return bytes.length;
}

/** Splits the inside of an array or object into runs of whole members. A large member is a run of its own. */
function runsOf(inside: Buffer): Buffer[] {
  const runs: Buffer[] = [];
  let start = 0;
  for (let from = 0; from <= inside.length; ) {
    const end = nextSeparator(inside, COMMA, from);
    if (end - start > PIECE_BYTES && from > start) {
      runs.push(inside.subarray(start, from - 1));
      start = from;
    }
    from = end + 1;
  }
  runs.push(inside.subarray(start));
  if (runs.length > 1 && runs.some((run) => trimmed(run).length === 0)) throw new BadJobError('it has a stray comma');
  return runs;
}

function isLarge(run: Buffer): boolean {
  return run.length > PIECE_BYTES && trimmed(run).length > 0;
}

function largeObject(inside: Buffer, level: number): JsonObject {
  const entries = runsOf(inside).flatMap((run): Array<[string, unknown]> => {
    if (!isLarge(run)) return Object.entries(parseInOrder(`{${run}}`) as JsonObject);
    const colon = nextSeparator(run, COLON, 0);
    const key = parseJson(run.toString('utf8', 0, colon));
    if (typeof key !== 'string') throw new BadJobError('it has a key that is no string');
    return [[key, parseBody(run.subarray(colon + 1), level + 1)]];
  });
  return objectOf(entries);
}

/** A lazy array: it parses a run of items when one of them is read, and keeps only the latest run. */
function largeArray(inside: Buffer, level: number): unknown[] {
  let length = 0;
  const runs = runsOf(inside).map((run) => {
    const large = isLarge(run) ? [parseBody(run, level + 1)] : undefined;
    const first = length;
    // Parsing a run to count its items also validates it.
    length += (large ?? (parseJson(`[${run}]`) as unknown[])).length;
    return { first, items: (): unknown[] => large ?? (parseInOrder(`[${run}]`) as unknown[]) };
  });
  let kept = { first: 0, items: [] as unknown[] };
  const itemAt = (index: number): unknown => {
    const run = index - kept.first in kept.items ? undefined : runs.findLast(({ first }) => first <= index);
    if (run) kept = { first: run.first, items: run.items() };
    return kept.items[index - kept.first];
  };
  const isIndex = (key: string | symbol): boolean => typeof key === 'string' && /^\d+$/.test(key) && +key < length;
  return new Proxy<unknown[]>([], {
    get: (array, key) => (isIndex(key) ? itemAt(Number(key)) : key === 'length' ? length : Reflect.get(array, key)),
    has: (array, key) => isIndex(key) || key in array,
    ownKeys: () => [...Array.from({ length }, (_, index) => String(index)), 'length'],
    getOwnPropertyDescriptor: (array, key) =>
      isIndex(key)
        ? { value: itemAt(Number(key)), enumerable: true, configurable: true }
        : Reflect.getOwnPropertyDescriptor(array, key),
  });
}

/** Parses UTF-8 JSON. Throws a `BadJobError` if it is invalid. */
export function parseBody(whole: Buffer, level = 0): unknown {
  if (whole.length <= PIECE_BYTES || level >= MAX_SPLIT_DEPTH) return parseInOrder(whole.toString());
  const bytes = trimmed(whole);
  const [first, last, inside] = [bytes[0], bytes.at(-1), bytes.subarray(1, -1)];
  if (first === OPEN_ARRAY && last === CLOSE_ARRAY) return largeArray(inside, level);
  return first === OPEN_OBJECT && last === CLOSE_OBJECT ? largeObject(inside, level) : parseInOrder(bytes.toString());
}
