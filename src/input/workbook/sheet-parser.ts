import { MAX_LINE_BYTES } from '../lines.js';
import { damaged, tooLarge } from './errors.js';
import type { NumberFormat } from './number-format.js';
import { type SharedStrings, TextCollector } from './strings.js';
import { type Attributes, isTrue, type XmlHandler } from './xml.js';

/** Excel's last column is XFD. */
const MAX_COLUMNS = 16_384;

/** The index from 0 of the column in a reference like `AB12`. */
function columnOf(reference: string): number {
  let column = 0;
  for (const letter of reference.toUpperCase()) if (letter >= 'A') column = column * 26 + letter.charCodeAt(0) - 64;
  return column - 1;
}

/** Turns the XML of a sheet into rows of text. A row with no text is left out, and so are empty cells at a row's end. */
export class SheetParser implements XmlHandler {
  /** The number of the first row that has text and is hidden, by hand or by a filter. */
  firstHiddenRow: number | undefined;
  /** The number of the first row with a formula that has never been calculated. */
  firstUncalculatedRow: number | undefined;
  /** The number of the first row with a formula whose stored value is 0, which XlsxWriter stores for every formula. */
  firstZeroFormulaRow: number | undefined;
  private row = { number: 0, isHidden: false, cells: [] as string[], length: 0 };
  private cell = { column: -1, type: 'n', style: 0, hasFormula: false };
  private readonly collector = new TextCollector();

  constructor(
    private readonly strings: SharedStrings,
    private readonly formatOf: (style: number) => NumberFormat,
    private readonly onRow: (number: number, cells: string[]) => void,
  ) {}

  open(name: string, attributes: Attributes, parent: string | undefined): void {
    if (parent === undefined && name !== 'worksheet') throw damaged('something else is stored in place of the sheet');
    // A row or a cell that does not state its position follows the one before it.
    if (name === 'row' && parent === 'sheetData') {
      const number = attributes.r === undefined ? this.row.number + 1 : Number(attributes.r);
      if (!Number.isInteger(number) || number <= this.row.number)
        throw damaged(`the rows are out of order after row ${this.row.number}`);
      this.row = { number, isHidden: isTrue(attributes.hidden), cells: [], length: 0 };
      this.cell.column = -1;
    } else if (name === 'c') {
      const { r: reference, t: type = 'n', s: style = '0' } = attributes;
      const column = reference === undefined ? this.cell.column + 1 : columnOf(reference);
      if (column < 0 || column >= MAX_COLUMNS) throw damaged(`row ${this.row.number} has a cell outside the sheet`);
      this.cell = { column, type, style: Number(style), hasFormula: false };
    } else if (name === 'f') {
      this.cell.hasFormula = true;
    } else {
      this.collector.open(name, parent);
    }
  }

  text(text: string): void {
    this.collector.add(text);
  }

  close(name: string): void {
    this.collector.close();
    if (name === 'c') this.endCell();
    if (name !== 'row' || this.row.cells.length === 0) return;
    if (this.row.isHidden) this.firstHiddenRow ??= this.row.number;
    this.onRow(this.row.number, this.row.cells.splice(0));
  }

  private endCell(): void {
    const { row, cell } = this;
    const stored = this.collector.take().trim();
    // A formula whose result is an empty text has the type `str`.
    if (stored === '' && cell.hasFormula && cell.type !== 'str') this.firstUncalculatedRow ??= row.number;
    if (stored === '0' && cell.hasFormula && cell.type === 'n') this.firstZeroFormulaRow ??= row.number;
    const text = stored && this.textOf(stored).trim();
    if (text === '') return;
    row.length += text.length;
    if (row.length > MAX_LINE_BYTES) throw tooLarge(`row ${row.number}`, MAX_LINE_BYTES);
    while (row.cells.length < cell.column) row.cells.push('');
    row.cells[cell.column] = text;
  }

  private textOf(stored: string): string {
    const format = this.formatOf(this.cell.style);
    switch (this.cell.type) {
      case 'n':
        return format.ofNumber(stored);
      case 'd':
        return format.ofDate(stored);
      case 'b':
        return isTrue(stored) ? 'TRUE' : 'FALSE';
      case 'e':
        return stored;
      case 's': {
        const text = this.strings.get(Number(stored));
        if (text === undefined) throw damaged(`a text of row ${this.row.number} is missing`);
        return format.ofText(text);
      }
      default:
        return format.ofText(stored);
    }
  }
}
