import { parse } from 'csv-parse/sync';
import { type Line, MAX_LINE_BYTES } from './lines.js';

export interface Row extends Line {
  cells: string[];
}

/** What is known about a table once its header has been found. */
interface TableHints {
  width: number;
  isTsv: boolean;
  /** Called for lines that could be one row or several. `isJoined` says that they were read as one. */
  onAmbiguity(from: number, to: number, isJoined: boolean): void;
}

type Quoting = 'closed' | 'open' | 'broken';

const UNCLOSED =
  'a quoted cell is not closed properly, within 20,000 lines and 16 MiB. End it with ", and write a quote inside it as ""';
/** The most lines that are buffered to find a closing quote. A row's length is also limited, like a line's. */
const MAX_LINES_IN_ROW = 20_000;
/** The delimiter of a table with one column: a character that no line contains. */
export const NO_DELIMITER = '\0';

/**
 * Whether a line ends outside quotes, inside a quoted cell, or has text after a closing quote. A quote in the middle of
 * a cell, as in `5" disk`, is plain text.
 */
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

/** Groups lines into CSV rows before csv-parse sees them, so that a stray quote breaks one row and not all the rest. */
export class RowAssembler {
  private open: Line[] = [];
  private openLength = 0;
  /** A quote still open before this line number is known not to close properly. This avoids searching lines twice. */
  private unclosedBefore = 0;

  constructor(
    private readonly delimiter: string,
    private readonly shape?: TableHints,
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
      const fits = this.openLength <= MAX_LINE_BYTES && this.open.length < MAX_LINES_IN_ROW;
      if (quoting === 'open' && fits && (line?.number ?? 0) >= this.unclosedBefore) continue;

      const taken = this.open;
      [this.open, this.openLength] = [[], 0];
      const row = quoting === 'closed' && !this.areSeveralRows(taken) ? this.rowOf(taken) : undefined;
      rows.push(row ?? this.badlyQuotedRow(taken[0] as Line));
      if (row) continue;
      this.unclosedBefore = Math.max(this.unclosedBefore, taken.at(-1)?.number ?? 0);
      for (const rest of taken.slice(1).reverse()) queue.push(rest);
    }
  }

  /**
   * Whether lines that quotes join are really separate rows. That is possible if the first and the last each have all
   * their cells. In a TSV it is assumed, as stray quotes are far more common than cells with line breaks and tabs.
   */
  private areSeveralRows(lines: readonly Line[]): boolean {
    const { shape, delimiter } = this;
    if (!shape || lines.length < 2 || (shape.width === 1 && !shape.isTsv)) return false;
    if ([lines[0], lines.at(-1)].some((line) => line?.text.split(delimiter).length !== shape.width)) return false;
    shape.onAmbiguity(lines[0]?.number ?? 0, lines.at(-1)?.number ?? 0, delimiter !== '\t');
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

  /** The row for a line with bad quoting. In a TSV that is no error, as most programs that write TSV quote nothing. */
  private badlyQuotedRow({ text, number }: Line): Row {
    const row = { text: withoutFinalCr(text), number, cells: plainCells(text, this.delimiter) };
    return this.delimiter === '\t' ? row : { ...row, fault: UNCLOSED };
  }
}
