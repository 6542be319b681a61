import { jsonText } from '../input/fields.js';
import { BadJobError, UsageError } from '../support/errors.js';
import { quote } from '../support/text.js';
import type { JsonOutput } from './json-output.js';
import { describeMiss, valueAt } from './path.js';

export interface Column {
  name: string;
  path: string;
}

export interface PickerOptions {
  select?: string;
  columns: readonly Column[];
  onNote(message: string): void;
}

/** Callbacks that receive the picked output piece by piece, as it may be large. */
export interface Sinks {
  /** The text that `--select` prints instead of the output. */
  text?(piece: string): void;
  /** The JSON for the `value` field of a `--json` record. */
  value?(piece: string): void;
  /** A table row, without the input's own cells. */
  row?(cells: string[]): void;
}

const HEADER = 'header:';
/** A PATH that is in none of this many responses is probably misspelt. */
const RESPONSES_BEFORE_WARNING = 5;

/** Parses `--column`: `NAME=PATH`, or a PATH that is also the column's name. */
export function parseColumn(text: string): Column {
  const [, name, path = ''] = /^(?:([^=]*)=)?(.*)$/s.exec(text) ?? [];
  if (name?.trim() === '' || path.trim() === '')
    throw new UsageError(`${quote(text)} is not a column. Write NAME=PATH, like stars=stargazers_count.`);
  return { name: (name ?? path).trim(), path: path.trim() };
}

function textOf(value: unknown): string {
  return typeof value === 'string' ? value : jsonText(value);
}

/**
 * Extracts the values that `--select` and `--column` name from each job's output, and warns of PATHs that never match.
 */
export class Picker {
  /** The columns that no response has matched yet, each with a description of what was there instead. */
  private readonly unmatched: Map<Column, string | undefined>;
  private responses = 0;
  private hasPicked = false;
  private misses = 0;
  private hasNotedCharset = false;

  constructor(private readonly options: PickerOptions) {
    this.unmatched = new Map(options.columns.map((column) => [column, undefined]));
  }

  /** Whether any PATH refers to the body. If all are headers, the body need not be parsed. */
  get needsBody(): boolean {
    const { select, columns } = this.options;
    return (select === undefined ? columns.map(({ path }) => path) : [select]).some((path) => !path.startsWith(HEADER));
  }

  /** Whether nothing at all has been found in the first several responses. */
  get findsNothing(): boolean {
    return !this.hasPicked && this.misses >= RESPONSES_BEFORE_WARNING;
  }

  get selects(): boolean {
    return this.options.select !== undefined;
  }

  /**
   * Sends the picked values to `sinks`. Throws a `BadJobError` if the output lacks the selected PATH, unless it
   * `mayBeEmpty`: some APIs leave the items out of an empty page.
   */
  pick(output: JsonOutput, mayBeEmpty: boolean, sinks: Sinks): void {
    if (this.needsBody && output.hasNoContent) return void this.write(output, undefined, sinks);
    const { select, columns, onNote } = this.options;
    this.misses += 1;
    const root = this.needsBody ? output.require(select === undefined ? '--column' : '--select') : {};
    if (output.guess && !this.hasNotedCharset) onNote(`a response ${output.guess}. Check the letters beyond ASCII.`);
    this.hasNotedCharset ||= output.guess !== undefined;
    const selected = select === undefined ? root : this.selected(output, select, mayBeEmpty);
    const isList = select !== undefined && Array.isArray(selected);
    const isEmpty = isList && selected.length === 0;
    this.hasPicked ||= columns.length === 0;
    if (isList) this.writeAll(output, selected, sinks);
    else this.write(output, selected, sinks);
    if (isEmpty) this.misses -= 1;
    else if (++this.responses === RESPONSES_BEFORE_WARNING) this.noteUnmatched();
  }

  /** Warns, once, about the columns that no response has matched. */
  noteUnmatched(): void {
    for (const [{ path }, instead] of this.unmatched)
      if (instead) this.options.onNote(`--column: no response so far has ${quote(path)}: ${instead}`);
    this.unmatched.clear();
  }

  private writeAll(output: JsonOutput, items: readonly unknown[], sinks: Sinks): void {
    sinks.value?.('[');
    for (let index = 0; index < items.length; index++) {
      if (index > 0) sinks.value?.(',');
      this.write(output, items[index], sinks);
    }
    sinks.value?.(']');
  }

  /** `item` is undefined if the response had no content. That still gives a row, with empty cells. */
  private write(output: JsonOutput, item: unknown, { text, value, row }: Sinks): void {
    const { columns } = this.options;
    if (text && item !== undefined) text(textOf(item).replace(/(?<!\n)$/, '\n'));
    if (columns.length === 0) return void value?.(jsonText(item));
    const cells = columns.map((column) => this.cell(output, item, column));
    row?.(cells.map((cell) => (cell === null ? '' : textOf(cell))));
    value?.(`{${cells.map((cell, index) => `${JSON.stringify(columns[index]?.name)}:${jsonText(cell)}`)}}`);
  }

  private selected(output: JsonOutput, path: string, mayBeEmpty: boolean): unknown {
    const isHeader = path.startsWith(HEADER);
    const value = isHeader ? output.header(path.slice(HEADER.length).toLowerCase()) : valueAt(output.value, path);
    if (mayBeEmpty && (value === undefined || value === null)) return [];
    if (value !== undefined) return value;
    throw new BadJobError(`--select finds no ${quote(path)}: ${describeMissIn(output, path)}`);
  }

  private cell(output: JsonOutput, item: unknown, column: Column): unknown {
    const { path } = column;
    const isHeader = path.startsWith(HEADER);
    if (!isHeader && item === undefined) return null;
    const value = isHeader ? output.header(path.slice(HEADER.length).toLowerCase()) : valueAt(item, path);
    this.hasPicked ||= value !== undefined;
    if (value !== undefined) this.unmatched.delete(column);
    else if (this.unmatched.has(column) && !this.unmatched.get(column))
      this.unmatched.set(column, describeMissIn(output, path, item));
    return value ?? null;
  }
}

/** For an error message: describes what the output has instead of a PATH that starts at `root`. */
export function describeMissIn(output: JsonOutput, path: string, root?: unknown): string {
  if (!path.startsWith(HEADER)) return describeMiss(root === undefined ? output.value : root, path);
  const { attempt } = output;
  return attempt.reply
    ? `its headers are: ${Object.keys(attempt.reply.headers).join(', ')}`
    : 'a command has no headers';
}
