import { stringify } from 'csv-stringify/sync';
import { NO_DELIMITER } from '../input/csv-rows.js';
import { isJsonObject, JsonFields, jsonText } from '../input/fields.js';
import { type Format, formatOf, type InputRecord } from '../input/records.js';
import { RowFields } from '../input/table.js';
import { quote } from '../support/text.js';
import type { Console } from './console.js';
import { mendTable } from './torn-line.js';

export interface TableOptions {
  console: Console;
  /** Of the columns that are added. */
  names: readonly string[];
  format?: Format;
  escapesFormulas: boolean;
  /** Whether an earlier run has written to the same journal, and so is likely to have printed the header. */
  isResumed: boolean;
}

const FORMULA = /^[=+\-@\t\r＝＋－＠]/;
const PLAIN_NUMBER = /^[-+]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?%?$/i;

function objectOf({ fields }: InputRecord): Readonly<Record<string, unknown>> | undefined {
  return fields instanceof JsonFields && isJsonObject(fields.value) ? fields.value : undefined;
}

function cellAt({ fields }: InputRecord, index: number): string | undefined {
  return fields instanceof RowFields ? fields.cells[index] : undefined;
}

/** The one CSV table of a run: the input's own columns, and then those of `--column`. */
export class TableOutput {
  /** By the first record. Nothing for `own` means that each line is one cell. */
  private shape: { own: readonly string[] | undefined; delimiter: string } | undefined;
  private hasNotedShape = false;

  constructor(private readonly options: TableOptions) {}

  /** Called for each record in the input's order, before any result is printed. */
  noteRecord(record: InputRecord): void {
    if (this.shape || record.fault) return;
    const { console, names, format, isResumed } = this.options;
    const { table, source } = record;
    const object = objectOf(record);
    const usual = formatOf(source, format) === 'tsv' ? '\t' : ',';
    const own = table?.columns ?? (object && Object.keys(object));
    this.shape = { own, delimiter: table && table.delimiter !== NO_DELIMITER ? table.delimiter : usual };
    const twin = names.find((name) => own?.includes(name));
    if (twin !== undefined)
      console.say(`the input has a column ${quote(twin)} too. Give the new one a name: --column NAME=PATH`, 'yellow');
    const header = this.linesOf([[...(own ?? ['input']), ...names]]);
    const found = console.out.isFile
      ? mendTable(
          console.streams.stdout.fd,
          { header, delimiter: this.shape.delimiter, width: (own?.length ?? 1) + names.length },
          isResumed,
        )
      : undefined;
    if (found === 'torn') console.say('the table ended in half a row, which is taken away and done again', 'yellow');
    if (found === 'ended' && isResumed)
      console.say('the table ended with no line end, so its last row may be cut short', 'yellow');
    if (found === 'other' && isResumed)
      console.say('stdout does not begin with the header of these columns, so a new table begins below it', 'yellow');
    if (found ? found === 'empty' || found === 'other' : !isResumed) console.out.write(header);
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
    const extra = (object ? Object.keys(object) : record.fields.names()).find((name) => !own.includes(name));
    if (extra !== undefined && !this.hasNotedShape) {
      this.hasNotedShape = true;
      this.options.console.say(
        `${record.source}:${record.line}: the table has the first job's columns, which leaves out ${quote(extra)}`,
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

  private linesOf(rows: readonly string[][]): string {
    const escaped = (cell: string): string => (FORMULA.test(cell) && !PLAIN_NUMBER.test(cell) ? `'${cell}` : cell);
    const cells = this.options.escapesFormulas ? rows.map((row) => row.map(escaped)) : [...rows];
    // Readers that trim would change a cell with spaces at its ends.
    return stringify(cells, { delimiter: this.shape?.delimiter, quoted_match: /^\s|\s$|[\r\n]/ });
  }
}
