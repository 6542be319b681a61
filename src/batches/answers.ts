// Splits the response to a batch into each row's answers.
import { isJsonObject, jsonText } from '../input/fields.js';
import type { BatchRow } from '../job/job.js';
import { describeMissIn, fromTop } from '../picking/answer-path.js';
import type { JsonOutput } from '../picking/json-output.js';
import { afterWildcard, beforeWildcard, describeMiss, valueAt } from '../picking/path.js';
import { BadJobError } from '../support/errors.js';
import { plural, quote } from '../support/text.js';
import { positionsOf } from './order.js';
import { scalarText, ValueIndex } from './value-index.js';

export interface SplitOptions {
  select: string;
  keyPath: string | undefined;
  /** The fields that each row's `values` are from. */
  names: readonly string[];
  /** Whether the request makes something for each row, so that two equal rows have an answer each. */
  hasEffect: boolean;
  /** Called if the answers' `index` has changed their order. */
  onSorted(): void;
}

/** What the response has for one row. */
export interface RowAnswers {
  /** The elements of the response's array that belong to the row. */
  items: unknown[];
  /** What `--select` names in them, without nulls. After a `*` that is a part of each item, and otherwise the item. */
  answers: unknown[];
}

export interface Split {
  rows: RowAnswers[];
  /** The JSON of the response without its array of answers. */
  envelope: string;
  /** How many items the response has, whether or not they belong to a row. */
  count: number;
}

type Keyed = ReadonlyArray<readonly [key: unknown, item: unknown]>;

/** The items that have one key, exactly or loosely, and how many rows have that key and have been given an item. */
interface Share {
  exact: unknown[];
  loose: unknown[];
  rows: number;
  given: number;
}

function byKey(keyed: Keyed, keys: readonly string[], hasEffect: boolean): unknown[][] {
  const index = new ValueIndex(keys);
  const shares = new Map(keys.map((key): [string, Share] => [key, { exact: [], loose: [], rows: 0, given: 0 }]));
  const shareOf = (key: string): Share => shares.get(key) as Share;
  for (const [returned, item] of keyed) {
    const key = index.find(returned);
    if (key !== undefined) shareOf(key)[key === scalarText(returned) ? 'exact' : 'loose'].push(item);
  }
  for (const key of keys) shareOf(key).rows += 1;
  return keys.map((key) => {
    const share = shareOf(key);
    const items = share.exact.length > 0 ? share.exact : share.loose;
    if (items.length <= 1 || share.rows === 1) return items;
    if (hasEffect && items.length === share.rows) return [items[share.given++]];
    // A value that was sent twice may have been answered twice.
    return [...new Map(items.map((item) => [jsonText(item), item])).values()];
  });
}

function itemsOf(
  found: unknown,
  rows: readonly BatchRow[],
  { select, keyPath, names, hasEffect, onSorted }: SplitOptions,
): unknown[][] {
  const items = Array.isArray(found) ? found : isJsonObject(found) ? Object.values(found) : undefined;
  if (items && keyPath !== undefined) {
    const keyOf = (item: unknown): unknown =>
      valueAt(item, keyPath) ?? valueAt(valueAt(item, afterWildcard(select)), keyPath);
    const keyed = items.map((item) => [keyOf(item), item] as const);
    const sample = items.find(isJsonObject) ?? items.find((item) => item !== null);
    if (
      sample !== undefined &&
      keyed.every(([key]) => key === undefined) &&
      (Array.isArray(found) || isJsonObject(sample))
    )
      throw new BadJobError(`no answer has the key ${quote(keyPath)}: ${describeMiss(sample, keyPath)}`);
    return byKey(
      keyed,
      rows.map(({ key }) => key as string),
      hasEffect,
    );
  }
  if (Array.isArray(found)) {
    if (found.length !== rows.length)
      throw new BadJobError(
        `the batch of ${plural(rows.length, 'row')} got ${plural(found.length, 'answer')}, so they can't be matched by position. If each has its row's value, add ,key=PATH to --batch`,
      );
    const positions = positionsOf(found, rows, names);
    if (positions.some((position, row) => position !== row)) onSorted();
    return positions.map((position) => [found[position]]);
  }
  // Some servers answer with an object whose keys are the rows' values.
  const named = isJsonObject(found) && names.length === 1 ? Object.entries(found) : undefined;
  const shares =
    named &&
    byKey(
      named,
      rows.map(({ values }) => values[0] as string),
      false,
    );
  if (shares && (named.length === 0 || shares.some((share) => share.length > 0))) return shares;
  throw new BadJobError(`--batch needs an array of answers at ${quote(select)}, but ${describeMiss(found, '\0')}`);
}

function envelopeOf(root: unknown, found: unknown): string {
  const without = (value: unknown): unknown => {
    if (value === found) return null;
    if (Array.isArray(value)) return value.map(without);
    return isJsonObject(value)
      ? Object.fromEntries(Object.entries(value).map(([key, each]) => [key, without(each)]))
      : value;
  };
  return jsonText(without(root));
}

/** Throws a `BadJobError` if it can't be told which answer is whose. */
export function splitAnswers(output: JsonOutput, rows: readonly BatchRow[], options: SplitOptions): Split {
  const root = output.require('--select');
  const select = valueAt(root, options.select, true) === undefined ? fromTop(options.select) : options.select;
  const found = valueAt(root, beforeWildcard(select));
  if (found === undefined)
    throw new BadJobError(`--select finds no ${quote(options.select)}: ${describeMissIn(output, select)}`);
  const inItem = afterWildcard(select);
  const answersIn = (items: unknown[]): unknown[] =>
    items.map((item) => valueAt(item, inItem)).filter((answer) => answer !== undefined && answer !== null);
  return {
    rows: itemsOf(found, rows, { ...options, select }).map((items) => ({ items, answers: answersIn(items) })),
    envelope: envelopeOf(root, found),
    count: Object.keys(Object(found)).length,
  };
}
