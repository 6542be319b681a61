import { jsonText } from '../input/fields.js';
import type { Picked } from '../job/result.js';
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
  json?: boolean;
  onNote(message: string): void;
}

const HEADER = 'header:';
/** A column that none of this many responses has is likely to be misspelt. */
const RESPONSES_TO_NOTE = 5;

/** `NAME=PATH`, or a PATH that names itself. */
export function parseColumn(text: string): Column {
  const [, name, path = ''] = /^(?:([^=]*)=)?(.*)$/s.exec(text) ?? [];
  if (name?.trim() === '' || path.trim() === '')
    throw new UsageError(`${quote(text)} is not a column. Write NAME=PATH, like stars=stargazers_count.`);
  return { name: (name ?? path).trim(), path: path.trim() };
}

function textOf(value: unknown): string {
  return typeof value === 'string' ? value : jsonText(value);
}

/** Takes what `--select` and `--column` name from each output. */
export class Picker {
  /** The columns that no response has had yet, and what there was instead. */
  private readonly unmatched: Map<Column, string | undefined>;
  private responses = 0;

  constructor(private readonly options: PickerOptions) {
    this.unmatched = new Map(options.columns.map((column) => [column, undefined]));
  }

  /**
   * Throws a `BadJobError` if the output lacks what is selected, unless it `mayBeEmpty`: some APIs leave the items out
   * of a page that has none. `text` is what stands in for the output.
   */
  pick(output: JsonOutput, mayBeEmpty: boolean): Picked & { text?: string } {
    const { select, columns, json } = this.options;
    const selected = select === undefined ? undefined : this.selected(output, select, mayBeEmpty);
    const needsBody = select === undefined && columns.some(({ path }) => !path.startsWith(HEADER));
    const items =
      select === undefined
        ? [needsBody ? output.require('--column') : {}]
        : Array.isArray(selected)
          ? selected
          : [selected];
    const text =
      select === undefined ? undefined : items.map((item) => textOf(item).replace(/(?<!\n)$/, '\n')).join('');
    if (columns.length === 0) return { text, value: json ? jsonText(selected) : undefined };

    const values = items.map((item) => columns.map((column) => this.cell(output, item, column)));
    if (items.length > 0 && ++this.responses === RESPONSES_TO_NOTE) this.noteUnmatched();
    if (!json) return { text, rows: values.map((row) => row.map((value) => (value === null ? '' : textOf(value)))) };
    const objects = values.map(
      (row) => `{${row.map((value, index) => `${JSON.stringify(columns[index]?.name)}:${jsonText(value)}`)}}`,
    );
    return { text, value: Array.isArray(selected) ? `[${objects}]` : objects[0] };
  }

  /** Says once which columns have had nothing. */
  noteUnmatched(): void {
    for (const [{ path }, instead] of this.unmatched)
      if (instead) this.options.onNote(`--column: no response so far has ${quote(path)}: ${instead}`);
    this.unmatched.clear();
  }

  private selected(output: JsonOutput, path: string, mayBeEmpty: boolean): unknown {
    const isHeader = path.startsWith(HEADER);
    const value = isHeader
      ? output.header(path.slice(HEADER.length).toLowerCase())
      : valueAt(output.require('--select'), path);
    if (mayBeEmpty && (value === undefined || value === null)) return [];
    if (value !== undefined) return value;
    throw new BadJobError(`--select finds no ${quote(path)}: ${describeMissIn(output, path)}`);
  }

  private cell(output: JsonOutput, item: unknown, column: Column): unknown {
    const { path } = column;
    const isHeader = path.startsWith(HEADER);
    const value = isHeader ? output.header(path.slice(HEADER.length).toLowerCase()) : valueAt(item, path);
    if (value !== undefined) this.unmatched.delete(column);
    else if (this.unmatched.has(column) && !this.unmatched.get(column))
      this.unmatched.set(column, describeMissIn(output, path, item));
    return value ?? null;
  }
}

/** What there is in the place of a PATH that starts at `root`. */
export function describeMissIn(output: JsonOutput, path: string, root?: unknown): string {
  if (!path.startsWith(HEADER)) return describeMiss(root === undefined ? output.value : root, path);
  const { attempt } = output;
  return attempt.reply
    ? `its headers are: ${Object.keys(attempt.reply.headers).join(', ')}`
    : 'a command has no headers';
}
