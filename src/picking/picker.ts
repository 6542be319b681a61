import { jsonText } from '../input/fields.js';
import { BadJobError, UsageError } from '../support/errors.js';
import { quote } from '../support/text.js';
import { describeMissIn, eachIn, JOB, readsBody, valueIn } from './answer-path.js';
import type { JsonOutput } from './json-output.js';
import { MissCounter, RESPONSES_BEFORE_WARNING } from './miss-counter.js';
import { beforeWildcard } from './path.js';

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
  private readonly picks = new MissCounter();
  private hasSelected = false;
  private hasNotedCharset = false;

  constructor(private readonly options: PickerOptions) {
    this.unmatched = new Map(options.columns.map((column) => [column, undefined]));
  }

  /** Whether any PATH refers to the body. If all are headers or fields of the job, the body need not be parsed. */
  get needsBody(): boolean {
    const { select, columns } = this.options;
    return (select === undefined ? columns.map(({ path }) => path) : [select]).some(readsBody);
  }

  /** Whether nothing at all has been found in the first several responses. */
  get findsNothing(): boolean {
    return this.picks.seemsMisspelt;
  }

  get selects(): boolean {
    return this.options.select !== undefined;
  }

  /**
   * Sends the picked values to `sinks`. Throws a `BadJobError` if the output lacks the selected PATH, unless it
   * `mayBeEmpty`: some APIs leave the items out of an empty page.
   */
  pick(output: JsonOutput, mayBeEmpty: boolean, sinks: Sinks): void {
    if (this.needsBody && this.hasNothingFor(output)) return void this.write(output, undefined, sinks);
    const { select, columns, onNote } = this.options;
    this.picks.misses += 1;
    const root = this.needsBody ? output.require(select === undefined ? '--column' : '--select') : undefined;
    if (output.guess && !this.hasNotedCharset) onNote(`a response ${output.guess}. Check the letters beyond ASCII.`);
    this.hasNotedCharset ||= output.guess !== undefined;
    // A row of a batch has only what `--select` took for it.
    const { row } = output.attempt;
    const selected =
      select === undefined || row
        ? root
        : this.selected(output, select, root ?? output.valueIfItHas(select), mayBeEmpty);
    const isList = select !== undefined && Array.isArray(selected) && row?.isList !== false;
    const isEmpty = isList && selected.length === 0;
    this.picks.isFound ||= columns.length === 0;
    if (isList) this.writeAll(output, selected, sinks);
    else this.write(output, selected, sinks);
    if (isEmpty) this.picks.misses -= 1;
    else if (++this.responses === RESPONSES_BEFORE_WARNING) this.noteUnmatched();
  }

  /** Warns, once, about the columns that no response has matched. */
  noteUnmatched(): void {
    for (const [{ path }, instead] of this.unmatched)
      if (instead) this.options.onNote(`--column: no response so far has ${quote(path)}: ${instead}`);
    this.unmatched.clear();
  }

  /**
   * Whether the job's row gets empty cells. The body of an accepted error status is not the answer that the PATHs are
   * for, even if it has keys of the same names. A command may well print its usual output and exit with a code.
   */
  private hasNothingFor(output: JsonOutput): boolean {
    const { isAccepted, reply, row } = output.attempt;
    if (row) return false;
    if (!isAccepted) return output.hasNoContent;
    return reply !== undefined || valueIn(output, this.options.select ?? '.', output.value) === undefined;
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

  /** Under a `*`, each array that is found gives its items, as it would if the PATH named it by an index. */
  private selected(output: JsonOutput, path: string, root: unknown, mayBeEmpty: boolean): unknown {
    const each = eachIn(output, path, root);
    const value = each
      ? each.filter((found) => found !== undefined && found !== null).flat()
      : valueIn(output, path, root);
    if (mayBeEmpty && (value === undefined || value === null)) return [];
    // Once a PATH with a `*` is known to be right, a response in which no item has it is merely empty.
    if (value === undefined && this.hasSelected && Array.isArray(valueIn(output, beforeWildcard(path), root)))
      return [];
    this.hasSelected ||= Array.isArray(value) && value.length > 0;
    if (value !== undefined) return value;
    throw new BadJobError(`--select finds no ${quote(path)}: ${describeMissIn(output, path)}`);
  }

  private cell(output: JsonOutput, item: unknown, column: Column): unknown {
    const { path } = column;
    const value = valueIn(output, path, item ?? (readsBody(path) ? item : output.valueIfItHas(path)));
    // A field of the job is always there, and so says nothing about whether the answers are being lost.
    this.picks.isFound ||= value !== undefined && !(this.needsBody && path.startsWith(JOB));
    if (value !== undefined) this.unmatched.delete(column);
    else if (this.unmatched.has(column) && !this.unmatched.get(column) && (item !== undefined || !readsBody(path)))
      this.unmatched.set(column, describeMissIn(output, path, item ?? null));
    return value ?? null;
  }
}
