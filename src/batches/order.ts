// Checks the guess that the nth answer belongs to the nth row, against what the answers themselves say.
import { isJsonObject } from '../input/fields.js';
import type { BatchRow } from '../job/job.js';
import { BadJobError } from '../support/errors.js';
import { ValueIndex } from './value-index.js';

/** How deep in an answer a row's value is looked for, and how many places are tried. */
const MAX_DEPTH = 3;
const MAX_PLACES = 200;

type Steps = readonly string[];

function placesIn(value: unknown, steps: Steps = []): Steps[] {
  if (Array.isArray(value))
    return steps.length < MAX_DEPTH && value.length > 0 ? placesIn(value[0], [...steps, '0']) : [];
  if (!isJsonObject(value)) return [steps];
  return steps.length < MAX_DEPTH ? Object.keys(value).flatMap((key) => placesIn(value[key], [...steps, key])) : [];
}

function valueAtSteps(item: unknown, steps: Steps): unknown {
  return steps.reduce(
    (value, step) => (typeof value === 'object' && value !== null ? Reflect.get(value, step) : undefined),
    item,
  );
}

/** Whether what the answers have in one place is the rows' values, and if so whether in the rows' order. */
function compare(
  returned: readonly unknown[],
  values: readonly string[],
  index: ValueIndex,
): 'same' | 'other' | undefined {
  const unused = new Map<string, number>();
  for (const value of values) unused.set(value, (unused.get(value) ?? 0) + 1);
  let [given, matched, misplaced] = [0, 0, 0];
  for (const [position, each] of returned.entries()) {
    if (each === undefined || each === null) continue;
    given += 1;
    const value = index.find(each);
    if (value === undefined || !unused.get(value)) continue;
    unused.set(value, (unused.get(value) ?? 0) - 1);
    matched += 1;
    if (value !== values[position]) misplaced += 1;
  }
  // Numbers agree by chance, so all must. A server may have rewritten some texts.
  const areNumbers = values.every((value) => !Number.isNaN(Number(value)));
  if (matched === 0 || (areNumbers ? matched < given : 2 * matched <= given)) return undefined;
  return misplaced > 0 ? 'other' : 'same';
}

/** Whether any two rows that differ also differ in this value. Only then can the value prove an order. */
function tellsApart(rows: readonly BatchRow[], values: readonly string[]): boolean {
  return new Set(values).size === new Set(rows.map(({ own }) => own)).size;
}

/** The positions of the items, sorted by their `index`. Undefined unless the indexes count up from 0 or 1. */
function byIndex(items: readonly unknown[]): number[] | undefined {
  const indexes = items.map((item) => (isJsonObject(item) ? item.index : undefined));
  const first = indexes.includes(0) ? 0 : 1;
  const positions = new Map(indexes.map((index, position) => [index, position]));
  const order = items.map((item, row) => positions.get(row + first) ?? (item === null ? row : -1));
  return order.includes(-1) || new Set(order).size < order.length ? undefined : order;
}

/**
 * Returns true if the items prove that they are in the rows' order. Otherwise, if they show another order at a place
 * that is not `ignored`, returns the `key=` for it. `names` are the fields that the rows' values are from.
 */
function evidenceIn(
  items: readonly unknown[],
  rows: readonly BatchRow[],
  names: readonly string[],
  ignored?: string,
): true | string | undefined {
  const samples = [items.find((item) => item !== null), items.findLast((item) => item !== null)];
  const places = new Map(
    samples
      .flatMap((item) => placesIn(item))
      .slice(0, MAX_PLACES)
      .map((steps) => [steps.join('.'), steps]),
  );
  let other: string | undefined;
  for (const [column, name] of names.entries()) {
    const values = rows.map((row) => row.values[column] as string);
    const index = new ValueIndex(values);
    for (const [place, steps] of places) {
      const order = compare(
        items.map((item) => valueAtSteps(item, steps)),
        values,
        index,
      );
      if (
        order === 'same' &&
        tellsApart(rows, values) &&
        items.every((item) => item === null || valueAtSteps(item, steps) !== undefined)
      )
        return true;
      if (order === 'other' && place !== ignored) other ??= `${place || '.'}${names.length > 1 ? `:${name}` : ''}`;
    }
  }
  return other;
}

/**
 * For each row, the position of its item. Items that have an `index` are sorted by it. Throws a `BadJobError` if the
 * items show that they are in some other order.
 */
export function positionsOf(items: readonly unknown[], rows: readonly BatchRow[], names: readonly string[]): number[] {
  const asGiven = [...items.keys()];
  if (items.length === 1) return asGiven;
  const sorted = byIndex(items);
  const evidence = evidenceIn(items, rows, names, sorted && 'index');
  if (evidence === true) return asGiven;
  const other = sorted
    ? evidenceIn(
        sorted.map((position) => items[position]),
        rows,
        names,
        'index',
      )
    : evidence;
  if (typeof other === 'string')
    throw new BadJobError(`the answers have the rows' values, but in another order. Add ,key=${other} to --batch`);
  return sorted ?? asGiven;
}
