import type { Fields } from '../job/job.js';
import { UsageError } from '../support/errors.js';
import { isCredentialName } from '../support/secrets.js';
import { quote, shorten, suggestion } from '../support/text.js';
import { NO_DELIMITER, type Row, RowAssembler } from './csv-rows.js';
import type { Line } from './lines.js';
import { findName, normalizeHeading } from './names.js';

/** The columns that the run needs. Each entry lists alternative names, of which any one will do. */
export type RequiredColumns = ReadonlyArray<readonly string[]>;

/**
 * Names that sound like credentials, but are usually plain data. Such a column is hidden only if it is used as a
 * credential.
 */
const EVERYDAY_NAME = /session|signature|cookie|authori[sz]ed|authority|token.?(count|type|id|name|symbol)|^secretar/i;
const MAX_NAME_LENGTH = 500;
const DELIMITERS = [',', ';', '\t', '|'];
export const ANY_DELIMITER = /[,;\t|]/;
/** How many lines are searched for a header. */
export const HEADER_LINES = 30;
/** How many rows below the header are checked for being the real one. */
export const RIVAL_ROWS = 10;
export const SEPARATOR_LINE = /^"?sep=(.)"?[\s,;]*$/is;

function isBlank({ cells }: Row): boolean {
  return cells.every((cell) => cell === '');
}

function widthOf({ cells }: Row): number {
  return cells.findLastIndex((cell) => cell !== '') + 1;
}

function hasHeading(cells: readonly string[], names: readonly string[]): boolean {
  return cells.some((cell) => names.some((each) => normalizeHeading(each) === normalizeHeading(cell)));
}

/** Leaves out the columns that are wanted by number. */
function namedIn(wanted: RequiredColumns): RequiredColumns {
  return wanted.filter((names) => !/^\d+$/.test(names[0] ?? ''));
}

function looksLikeData(cell: string): boolean {
  return (
    cell.length > MAX_NAME_LENGTH || /^[-+$€£]?[\d.,:/\s-]+%?$|:\/\/|^[^\s@]+@[^\s.]+\.\S+$|^[\da-f-]{32,}$/i.test(cell)
  );
}

export function isSecretField(name: string): boolean {
  return isCredentialName(name) && !EVERYDAY_NAME.test(name);
}

/** The layout of a CSV file, a TSV file or a sheet: its delimiter, its columns and its header row. */
export class Table {
  /** The numbers, from 1, of the columns whose names suggest credentials. */
  readonly secretColumns: readonly string[];
  private readonly indexes = new Map<string, number | undefined>();

  constructor(
    readonly delimiter: string,
    readonly columns: readonly string[],
    /** Undefined if the file has no header. */
    readonly header: Row | undefined,
  ) {
    this.secretColumns = columns.flatMap((name, index) => (isSecretField(name) ? [String(index + 1)] : []));
  }

  /** Finds a column by name or number. Throws a `BadJobError` if the name matches several columns. */
  indexOf(name: string): number | undefined {
    if (!this.indexes.has(name)) {
      const column = findName(name, this.columns);
      const byNumber = /^[1-9]\d*$/.test(name) && Number(name) <= this.columns.length ? Number(name) - 1 : undefined;
      this.indexes.set(name, column === undefined ? byNumber : this.columns.indexOf(column));
    }
    return this.indexes.get(name);
  }

  fieldsOf({ cells }: Row): Fields {
    return new RowFields(this, cells);
  }

  /** Whether the row is not data: it is the header, is above the header, or is empty. */
  isSkipped(row: Row): boolean {
    if (row.number <= (this.header?.number ?? 0) || isBlank(row) || SEPARATOR_LINE.test(row.text)) return true;
    // Exports that were joined with `cat` repeat their header.
    return this.columns.length > 1 && row.text.replace(/^\ufeff/, '') === this.header?.text;
  }

  /** Whether the row is a `#` comment. A row like `#123,open` is data, as is any row with all the table's cells. */
  isComment({ text, cells }: Row): boolean {
    const width = this.columns.length;
    if (width > 1 && cells.length >= width) return false;
    return /^\s*#(\s|$)/.test(text) || (width > 1 && cells.length === 1 && /^\s*#/.test(text));
  }

  /** Whether a row could as well be the header, as `id,name` could below `Filter:,id`. */
  couldBeHeader(row: Row, wanted: RequiredColumns): boolean {
    const named = namedIn(wanted);
    // If a title was taken for the header, the delimiter may be wrong too, and then the row has not been split.
    const cells = row.cells.length > 1 ? row.cells : (row.cells[0] ?? '').split(ANY_DELIMITER);
    if (!this.header || named.length === 0 || !named.every((names) => hasHeading(cells, names))) return false;
    // A name may be a number, such as a year, so a row that is too wide for the table counts whatever it holds.
    return widthOf({ ...row, cells }) > widthOf(this.header) || !cells.some(looksLikeData);
  }

  faultOf(row: Row): string | undefined {
    if (row.fault || widthOf(row) <= this.columns.length) return row.fault;
    return `it has ${widthOf(row)} cells, and the table ${this.columns.length} columns. Put quotes around a cell that holds ${JSON.stringify(this.delimiter)}`;
  }
}

export class RowFields implements Fields {
  constructor(
    private readonly table: Table,
    readonly cells: readonly string[],
  ) {}

  get(name: string): string | undefined {
    return this.cells[this.table.indexOf(name) ?? -1];
  }

  /** A leading `#` is dropped, so that a header like `#id,name` has the field `id`. */
  names(): string[] {
    const { columns } = this.table;
    return columns.slice(0, this.cells.length).map((name, at) => (at === 0 ? name.replace(/^#\s*(?=\S)/, '') : name));
  }
}

/** The file's first rows, as split by one candidate delimiter. */
interface CandidateParse {
  delimiter: string;
  rows: Row[];
}

function tableAt(header: Row, delimiter: string): Table {
  return new Table(header.cells.length > 1 ? delimiter : NO_DELIMITER, header.cells, header);
}

/** Whether only title lines precede this row. If the table has begun above it, the row can't be the header. */
function hasOnlyTitlesAbove(header: Row, rows: readonly Row[]): boolean {
  const above = rows.filter(({ number, text }) => number < header.number && !text.startsWith('#'));
  const isSetApart = (above.at(-1)?.number ?? 0) < header.number - 1;
  if (widthOf(header) === 1) return isSetApart || above.length <= 1;
  return (
    above.every((row) => widthOf(row) < widthOf(header)) || (isSetApart && above.every((row) => widthOf(row) <= 2))
  );
}

/**
 * Guesses the header: the first row with the most common width, using the delimiter that fits the most rows. Title
 * lines are narrower, and so are skipped.
 */
function likeliestHeader(parses: readonly CandidateParse[]): { delimiter: string; row: Row } | undefined {
  const candidates = parses.flatMap(({ delimiter, rows }) => {
    const usual = (row: Row): number => rows.filter((other) => other.cells.length === row.cells.length).length;
    const widest = Math.max(...rows.map(widthOf));
    const row = rows.filter((each) => widthOf(each) > 1 || widest === 1).sort((a, b) => usual(b) - usual(a))[0];
    const share = row && row.cells.length > 1 ? usual(row) / rows.length : 0;
    const fits = share >= 0.5 && row !== undefined && (row === rows[0] || usual(row) > 1);
    return rows[0] ? [{ delimiter, row: fits ? row : rows[0], score: fits ? share : 0 }] : [];
  });
  return candidates.sort((a, b) => b.score - a.score)[0];
}

/** The delimiters that a table may have, the likeliest first. */
type Delimiters = readonly [string, ...string[]];

export function likelyDelimiters(usual: string): Delimiters {
  return [usual, ...DELIMITERS.filter((delimiter) => delimiter !== usual)];
}

/**
 * Finds the delimiter and the header in a file's first lines. Returns undefined if more lines are needed, unless
 * `isAll` says that no more will come. Throws a `UsageError` if a required column is missing.
 */
export function findTable(
  lines: readonly Line[],
  delimiters: Delimiters,
  wanted: RequiredColumns,
  isAll: boolean,
): Table | undefined {
  // A sheet has only one possible delimiter, even if it was made from a CSV file and has kept its `sep=` line.
  const stated = delimiters.length > 1 && SEPARATOR_LINE.exec(lines[0]?.text.replace(/\r$/, '') ?? '')?.[1];
  const parses = (stated ? [stated] : delimiters).map((delimiter): CandidateParse => {
    const rows = new RowAssembler(delimiter).push(lines.slice(stated ? 1 : 0, HEADER_LINES), true);
    return { delimiter, rows: rows.filter((row) => !isBlank(row) && !row.fault) };
  });
  const named = namedIn(wanted);

  const headers = parses.flatMap(({ delimiter, rows }) => {
    const header =
      named.length > 0 ? rows.find((row) => named.every((names) => hasHeading(row.cells, names))) : undefined;
    return header && hasOnlyTitlesAbove(header, rows) ? [tableAt(header, delimiter)] : [];
  });
  let table = headers.sort((a, b) => b.columns.length - a.columns.length)[0];
  if (!table) {
    if (!isAll && (named.length > 0 || lines.length < 2)) return undefined;
    const guess = likeliestHeader(
      parses.map(({ delimiter, rows }) => ({ delimiter, rows: rows.filter(({ text }) => !/^\s*#\s/.test(text)) })),
    );
    if (!guess) return isAll ? new Table(delimiters[0], [], undefined) : undefined;
    const { delimiter, row } = guess;
    if (
      wanted.length === 1 &&
      wanted[0]?.includes('url') &&
      /^https?:\/\/\S+$/i.test(row.text.replaceAll('"', '').trim())
    )
      return new Table(NO_DELIMITER, ['url'], undefined);
    const isHeadless = named.length === 0 && row.cells.some(looksLikeData);
    table = isHeadless
      ? new Table(
          row.cells.length > 1 ? delimiter : NO_DELIMITER,
          row.cells.map((_, index) => String(index + 1)),
          undefined,
        )
      : tableAt(row, delimiter);
  }

  const { columns } = table;
  const missing = wanted.find((names) => names.every((each) => table.indexOf(each) === undefined));
  if (!missing) return table;
  const fix = missing.includes('url')
    ? ' Add one, or give a template that makes a job of each row.'
    : suggestion(missing[0] ?? '', columns);
  throw new UsageError(
    `there is no column ${missing.map(quote).join(' or ')}. The columns are: ${shorten(columns.join(', '), 400)}.${fix}`,
  );
}
