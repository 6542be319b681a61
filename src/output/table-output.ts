import { stringify } from 'csv-stringify/sync';
import { NO_DELIMITER, type Row, RowAssembler } from '../input/csv-rows.js';
import { isJsonObject, JsonFields, type JsonObject, jsonText } from '../input/fields.js';
import { type Format, formatOf, type InputRecord } from '../input/records.js';
import { HEADER_LINES, RowFields, type Table } from '../input/table.js';
import { quote } from '../support/text.js';
import type { Console } from './console.js';
import { repairTable, startOf } from './torn-line.js';

export interface TableOptions {
  console: Console;
  /** The names of the columns that `--column` adds. */
  names: readonly string[];
  format?: Format;
  escapesFormulas: boolean;
  /** Whether an earlier run used the same journal, and so has probably printed the header. */
  isResumed: boolean;
  /** How many bytes of stdout's file the journal knows to be complete. */
  wholeBytes?: number;
  /** Called once the end of stdout's file has been checked and repaired. */
  onBegin?(): void;
}

const MAX_HEADER_BYTES = 1 << 20;
const FORMULA = /^[=+\-@\t\r＝＋－＠]/;
const PLAIN_NUMBER = /^[-+]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?%?$/i;

function objectOf({ fields }: InputRecord): JsonObject | undefined {
  return fields instanceof JsonFields && isJsonObject(fields.value) ? fields.value : undefined;
}

function cellAt({ fields }: InputRecord, index: number): string | undefined {
  return fields instanceof RowFields ? fields.cells[index] : undefined;
}

/**
 * Formats a run's output as one CSV table: the input's own columns, and then those of `--column`. If stdout appends to
 * a file that already has this table, it continues under the existing header.
 */
export class TableOutput {
  /** Set from the first record. `own` has the input's columns, and is undefined if each input line is a single cell. */
  private shape: { own: readonly string[] | undefined; delimiter: string } | undefined;
  private hasNotedShape = false;

  constructor(private readonly options: TableOptions) {}

  /** Called for each record in the input's order, before any result is printed. */
  noteRecord(record: InputRecord): void {
    if (!this.shape && !record.fault) this.begin(record.source, record.table, objectOf(record));
  }

  /** Called for each input that is a table, so that one with no rows still gives a header. */
  noteTable(table: Table, source: string): void {
    if (!this.shape && table.columns.length > 0) this.begin(source, table, undefined);
  }

  private begin(source: string, table: Table | undefined, object: JsonObject | undefined): void {
    const { console, names, format, isResumed, wholeBytes, onBegin } = this.options;
    const usual = formatOf(source, format) === 'tsv' ? '\t' : ',';
    const delimiter = table && table.delimiter !== NO_DELIMITER ? table.delimiter : usual;
    const given = table?.columns ?? (object && Object.keys(object));
    const inFile = this.headerInFile(delimiter);
    const kept = inFile && this.ownColumnsUnder(inFile.cells, given, object !== undefined);
    const own = given && (kept ?? given);
    this.shape = { own, delimiter };
    const duplicate = names.find((name) => own?.includes(name));
    if (duplicate !== undefined)
      console.say(
        `the input has a column ${quote(duplicate)} too. Give the new one a name: --column NAME=PATH`,
        'yellow',
      );
    const header = inFile && kept ? `${inFile.text}\n` : this.linesOf([[...(own ?? ['input']), ...names]]);
    const shape = { header, delimiter, width: (own?.length ?? 1) + names.length, wholeBytes };
    const found = console.out.isFile ? repairTable(console.streams.stdout.fd, shape, isResumed) : undefined;
    if (found?.kind === 'torn')
      console.say(`the table ended in half a row, which is taken away and done again: ${found.removed}`, 'yellow');
    if (found?.kind === 'ended' && isResumed)
      console.say('the table ended with no line end, so its last row may be cut short', 'yellow');
    // A file whose first line has no delimiter is probably a log, where a table in the middle needs no warning.
    if (found?.kind === 'other' && (isResumed || (inFile?.cells.length ?? 0) > 1))
      console.say('stdout does not begin with the header of these columns, so a new table begins below it', 'yellow');
    if (found ? found.kind === 'empty' || found.kind === 'other' : !isResumed) console.out.write(header);
    if (found) onBegin?.();
  }

  /** The first row of the file that stdout appends to. */
  private headerInFile(delimiter: string): Row | undefined {
    const { console } = this.options;
    const start = console.out.isFile ? startOf(console.streams.stdout.fd, MAX_HEADER_BYTES) : undefined;
    const lines = start ? start.replace(/^\ufeff/, '').split('\n', HEADER_LINES) : [];
    return new RowAssembler(delimiter).push(
      lines.map((text, number) => ({ text, number })),
      true,
    )[0];
  }

  /** The input's columns in the order of the existing header `cells`. Undefined if the rows don't fit that header. */
  private ownColumnsUnder(
    cells: readonly string[],
    given: readonly string[] = ['input'],
    mayDiffer = false,
  ): readonly string[] | undefined {
    const { names } = this.options;
    const isCellOf = (name: string, cell: string | undefined): boolean =>
      [name, this.escaped(name), name.replace(/^#\s*/, '')].includes(cell as string);
    const width = cells.length - names.length;
    if (width < 1 || !names.every((name, index) => isCellOf(name, cells[width + index]))) return undefined;
    if (width === given.length && given.every((name, index) => isCellOf(name, cells[index]))) return given;
    const own = cells.slice(0, width).map((cell) => given.find((name) => isCellOf(name, cell)) ?? cell);
    const isThere = (name: string): boolean => own.includes(name);
    const isTable = given[0] !== 'input' && new Set(given).size === given.length;
    return (mayDiffer ? given.some(isThere) : isTable && given.every(isThere)) ? own : undefined;
  }

  textOf(record: InputRecord, rows: readonly string[][]): string {
    const own = this.cellsOf(record);
    return this.linesOf(rows.map((row) => [...own, ...row]));
  }

  private cellsOf(record: InputRecord): string[] {
    const { own } = this.shape ?? {};
    if (!own) return [record.value];
    if (record.table?.columns === own) return own.map((_, index) => cellAt(record, index) ?? '');
    const object = objectOf(record);
    const extra = (object ? Object.keys(object) : (record.table?.columns ?? [])).find((name) => !own.includes(name));
    if (extra !== undefined && !this.hasNotedShape) {
      this.hasNotedShape = true;
      this.options.console.say(
        `${record.source}:${record.line}: the table has the columns of its header, which leaves out ${quote(extra)}`,
        'yellow',
      );
    }
    return own.map((name): string => {
      const value = object
        ? Object.hasOwn(object, name)
          ? object[name]
          : undefined
        : cellAt(record, record.table?.columns.indexOf(name) ?? -1);
      return typeof value === 'string' ? value : value === undefined || value === null ? '' : jsonText(value);
    });
  }

  private escaped(cell: string): string {
    return this.options.escapesFormulas && FORMULA.test(cell) && !PLAIN_NUMBER.test(cell) ? `'${cell}` : cell;
  }

  private linesOf(rows: readonly string[][]): string {
    const cells = rows.map((row) => row.map((cell) => this.escaped(cell)));
    // Quote cells with leading or trailing spaces, which some readers would trim.
    return stringify(cells, { delimiter: this.shape?.delimiter, quoted_match: /^\s|\s$|[\r\n]/ });
  }
}
