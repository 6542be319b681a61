import { parse } from 'csv-parse/sync';
import { type Line, LONGEST_LINE_BYTES } from './lines.js';

export interface Row extends Line {
  cells: string[];
}

/** What is known once the header has been found. */
interface Shape {
  width: number;
  isTsv: boolean;
  /** Told of lines that could be one row or several, and how they were read. */
  onDoubt(from: number, to: number, isJoined: boolean): void;
}

type Quoting = 'closed' | 'open' | 'broken';

const UNCLOSED =
  'a quoted cell is not closed properly, within 20,000 lines and 16 MiB. End it with ", and write a quote inside it as ""';
/** What is held to find where a quote closes. A row is also at most as long as a line. */
const MOST_LINES_IN_ROW = 20_000;
/** A table of one column has no delimiter, and no line holds this one. */
export const NO_DELIMITER = '\0';

/** How a line leaves its row. A quote in the middle of a cell, as in `5" disk`, is just text. */
function quotingAfter(text: string, delimiter: string, startsOpen: boolean): Quoting {
  let index = 0;
  for (let open = startsOpen; ; open = false) {
    if (!open) {
      while (text[index] === ' ') index++;
      open = text[index] === '"';
      if (open) index++;
    }
    if (open) {
      for (index = text.indexOf('"', index); index >= 0 && text[index + 1] === '"'; )
        index = text.indexOf('"', index + 2);
      if (index++ < 0) return 'open';
    }
    const end = text.indexOf(delimiter, index);
    if (open && text.slice(index, end < 0 ? undefined : end).trim() !== '') return 'broken';
    if (end < 0) return 'closed';
    index = end + 1;
  }
}

function withoutFinalCr(text: string): string {
  let end = text.length;
  while (text[end - 1] === '\r') end--;
  return text.slice(0, end);
}

function plainCells(text: string, delimiter: string): string[] {
  return text.split(delimiter).map((cell) => cell.trim());
}

/** Gathers lines into rows before csv-parse sees them, so that a stray quote spoils one row and not the rest. */
export class RowAssembler {
  private open: Line[] = [];
  private openLength = 0;
  /** A quote that is open before this line is known to come to no good end, so no line is searched twice. */
  private spoiltBefore = 0;

  constructor(
    private readonly delimiter: string,
    private readonly shape?: Shape,
  ) {}

  push(lines: readonly Line[], atEnd: boolean): Row[] {
    const rows: Row[] = [];
    const queue = [...lines].reverse();
    for (;;) {
      const line = queue.pop();
      if (!line && !(atEnd && this.open.length > 0)) return rows;
      if (line && this.open.length === 0 && (line.fault || !line.text.includes('"'))) {
        rows.push({ ...line, text: withoutFinalCr(line.text), cells: plainCells(line.text, this.delimiter) });
        continue;
      }
      const quoting = line && !line.fault ? quotingAfter(line.text, this.delimiter, this.open.length > 0) : 'broken';
      if (line) this.open.push(line);
      this.openLength += line?.text.length ?? 0;
      const fits = this.openLength <= LONGEST_LINE_BYTES && this.open.length < MOST_LINES_IN_ROW;
      if (quoting === 'open' && fits && (line?.number ?? 0) >= this.spoiltBefore) continue;

      const taken = this.open;
      [this.open, this.openLength] = [[], 0];
      const row = quoting === 'closed' && !this.areSeveralRows(taken) ? this.rowOf(taken) : undefined;
      rows.push(row ?? this.spoilt(taken[0] as Line));
      if (row) continue;
      this.spoiltBefore = Math.max(this.spoiltBefore, taken.at(-1)?.number ?? 0);
      for (const rest of taken.slice(1).reverse()) queue.push(rest);
    }
  }

  /** Stray quotes can join two lines that are each a whole row, and all between. A cell with line breaks and tabs in it is far rarer. */
  private areSeveralRows(lines: readonly Line[]): boolean {
    const { shape, delimiter } = this;
    if (!shape || lines.length < 2 || (shape.width === 1 && !shape.isTsv)) return false;
    if ([lines[0], lines.at(-1)].some((line) => line?.text.split(delimiter).length !== shape.width)) return false;
    shape.onDoubt(lines[0]?.number ?? 0, lines.at(-1)?.number ?? 0, delimiter !== '\t');
    return delimiter === '\t';
  }

  private rowOf(lines: readonly Line[]): Row | undefined {
    const joined = lines.map(({ text }) => text).join('\n');
    const text = joined.endsWith('\r') ? withoutFinalCr(joined.replaceAll('\r\n', '\n')) : joined;
    try {
      const [cells = []] = parse(text, {
        delimiter: this.delimiter,
        record_delimiter: '\n',
        relax_quotes: true,
        trim: true,
      });
      return { text, number: lines[0]?.number ?? 0, cells };
    } catch {
      return undefined;
    }
  }

  /** Most programs that write tabs quote nothing, so there a quote is text. */
  private spoilt({ text, number }: Line): Row {
    const row = { text: withoutFinalCr(text), number, cells: plainCells(text, this.delimiter) };
    return this.delimiter === '\t' ? row : { ...row, fault: UNCLOSED };
  }
}
