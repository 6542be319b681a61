import { type Fields, NO_FIELDS } from '../job/job.js';
import { at, BadJobError } from '../support/errors.js';
import { hideValues } from '../support/secrets.js';
import { shorten } from '../support/text.js';
import { RowAssembler } from './csv-rows.js';
import { legacyNote, textChunks } from './encoding.js';
import { JsonFields, looksLikeJsonObject, parseJson } from './fields.js';
import { isJsonDocument, JsonSplitter } from './json-values.js';
import { type Line, LineSplitter, type Splitter } from './lines.js';
import { normalizeHeading } from './names.js';
import type { Source } from './sources.js';
import {
  ANY_DELIMITER,
  findTable,
  HEADER_LINES,
  likelyDelimiters,
  type RequiredColumns,
  RIVAL_ROWS,
  SEPARATOR_LINE,
  type Table,
} from './table.js';
import { containerOf } from './workbook/signature.js';

export type Format = 'lines' | 'jsonl' | 'csv' | 'tsv' | 'xlsx';

/** One line, row or JSON value of the input. */
export interface InputRecord {
  /** The record as it was written. */
  text: string;
  /** The value of `{}`: the text, without the quotes of a JSON string or of a table's only cell. */
  value: string;
  fields: Fields;
  source: string;
  line: number;
  table?: Table;
  /** The names of the fields that hold credentials. */
  secretNames?: readonly string[];
  /** Why the record can't become a job. */
  fault?: string;
  /** The original bytes of a line that is not UTF-8, which `--failed` writes instead of `text`. */
  bytes?: Buffer;
}

export interface ReadOptions {
  format?: Format;
  /** The name of the sheet to read in each workbook. */
  sheet?: string;
  nulSeparated: boolean;
  /** Whether a line must reach its job byte for byte, as the names from `find -print0` must. */
  isExact?: boolean;
  wanted: RequiredColumns;
  /** Optional column names, which also help to find the header row if a table has them. */
  optional?: readonly string[];
  /** Whether lines are data for a template. A line that only looks like JSON is then not an error. */
  isData: boolean;
  /** Called with a note about what was guessed in an ambiguous file. */
  onNote?(message: string): void;
  /** Called when a table's header is found, even if no row follows. */
  onTable?(table: Table, source: string): void;
}

/** Wraps `onNote` so that only the first message is passed on. */
function firstOnly({ onNote }: ReadOptions): (message: string) => void {
  let isReported = false;
  return (message: string): void => {
    if (!isReported) onNote?.(message);
    isReported = true;
  };
}

const EXTENSIONS: Readonly<Record<string, Format>> = {
  csv: 'csv',
  tsv: 'tsv',
  tab: 'tsv',
  jsonl: 'jsonl',
  ndjson: 'jsonl',
  json: 'jsonl',
  xlsx: 'xlsx',
  xlsm: 'xlsx',
};

export function formatOf(name: string, given: Format | undefined): Format {
  return given ?? EXTENSIONS[/\.([a-z]{3,6})$/.exec(name.toLowerCase())?.[1] ?? ''] ?? 'lines';
}

export function isTable(format: Format): boolean {
  return format === 'csv' || format === 'tsv' || format === 'xlsx';
}

export function isWorkbook({ name, path }: Source, given: Format | undefined): boolean {
  if (formatOf(name, given) !== 'xlsx') return false;
  // A workbook's `--failed` file is CSV, and the same command must read it back, even with `--format xlsx`.
  return !(path !== undefined && formatOf(name, undefined) === 'csv' && containerOf(path) === undefined);
}

/** The record's text for display, with the values hidden that are credentials by their column's name or their use. */
export function shownText(record: InputRecord): string {
  return hideValues(record.text, secretsOfRecord(record) ?? []);
}

export function secretsOfRecord({ value, fields, table, secretNames = [] }: InputRecord): string[] | undefined {
  if (secretNames.length === 0 && !table?.secretColumns.length) return undefined;
  const names = [...secretNames, ...(table?.secretColumns ?? [])];
  return names.flatMap((name) => (name === 'line' ? value : fields.get(name)) ?? []);
}

const NOT_EXACT = "it is not UTF-8, and can't be passed to a command as it is. Rename the file, or use xargs -0 for it";

type Parser = (lines: Line[], atEnd: boolean) => InputRecord[];

function lineRecord(
  { text: raw, number, fault, bytes }: Line,
  source: string,
  isJson: boolean,
  options: ReadOptions,
): InputRecord | undefined {
  // With -0, the lines are names that a program wrote, so white space and # are significant.
  const text = options.nulSeparated ? raw : raw.trim();
  if (!fault && (text === '' || (text.startsWith('#') && !options.nulSeparated))) return undefined;
  const record: InputRecord = { text, value: text, fields: NO_FIELDS, source, line: number, fault };
  if (bytes && options.isExact) return { ...record, bytes, fault: NOT_EXACT };
  if (fault || !(isJson || looksLikeJsonObject(text))) return record;
  try {
    const value = parseJson(text);
    if (typeof value === 'string') record.value = value;
    record.fields = new JsonFields(value);
  } catch (error) {
    if (!(error instanceof BadJobError)) throw error;
    if (isJson || !options.isData) record.fault = error.message;
  }
  return record;
}

/** The required columns, and those optional ones that appear in a line together with all the required ones. */
function wantedIn(lines: readonly Line[], { wanted, optional = [] }: ReadOptions): RequiredColumns {
  const cells = lines.slice(0, HEADER_LINES).map(({ text }) => text.split(ANY_DELIMITER).map(normalizeHeading));
  const isColumn = (name: string): boolean =>
    cells.some(
      (row) =>
        row.includes(name) &&
        wanted.every((names) => names.some((each) => /^\d+$/.test(each) || row.includes(normalizeHeading(each)))),
    );
  return [...wanted, ...optional.filter(isColumn).map((name) => [name])];
}

/** Makes a parser for the lines of a table. It buffers lines until it has found the header. */
function tableParser(source: string, format: Format, options: ReadOptions): Parser {
  const { onNote } = options;
  const [noteComment, noteQuotes, noteRival] = [firstOnly(options), firstOnly(options), firstOnly(options)];
  const onAmbiguity = (from: number, to: number, isJoined: boolean): void =>
    noteQuotes(
      isJoined
        ? `${source}: lines ${from} to ${to} are read as one row, since a quote joins them. If they are several, write each quote as "" in a quoted cell.`
        : `${source}: lines ${from} and ${to} each have all their cells, so their quotes are read as text, and join no rows.`,
    );
  const delimiters = format === 'xlsx' ? ([','] as const) : likelyDelimiters(format === 'tsv' ? '\t' : ',');
  const unit = format === 'xlsx' ? 'row' : 'line';
  let held: Line[] = [];
  let rowCount = 0;
  let found: { table: Table; assembler: RowAssembler } | undefined;
  return (fresh: Line[], atEnd: boolean): InputRecord[] => {
    if (fresh.length === 0 && !atEnd) return [];
    const lines = held.concat(fresh);
    if (!found) {
      const isAll = atEnd || lines.length >= HEADER_LINES;
      const wanted = wantedIn(lines, options);
      const table = at(source, () => findTable(lines, delimiters, wanted, isAll));
      held = table ? [] : lines;
      if (!table) return [];
      found = {
        table,
        assembler: new RowAssembler(table.delimiter, {
          width: table.columns.length,
          isTsv: format === 'tsv',
          onAmbiguity,
        }),
      };
      options.onTable?.(table, source);
      const isGuess =
        wanted.every(([name = '']) => /^\d+$/.test(name)) ||
        (table.columns.length === 1 &&
          lines.some(({ number, text }) => number < (table.header?.number ?? 0) && !/^(#|sep=|\s*$)/.test(text)));
      if (table.columns.length > 0 && isGuess) {
        onNote?.(
          table.header
            ? `${source}: ${unit} ${table.header.number} is taken as the header (${shorten(table.columns.join(', '), 60)}). If the jobs begin earlier, add a header above them.`
            : `${source}: its first row looks like data, so it is run too. If it is a header, use its names as placeholders.`,
        );
      }
    }
    const { table, assembler } = found;
    return assembler
      .push(lines, atEnd)
      .filter((row): boolean => {
        if (table.isSkipped(row)) return false;
        if (!table.isComment(row)) return true;
        noteComment(
          `${source}:${row.number} begins with #, so it is taken for a comment. If it is data, put its first cell in quotes.`,
        );
        return false;
      })
      .map((row): InputRecord => {
        if (rowCount++ < RIVAL_ROWS && table.couldBeHeader(row, options.wanted))
          noteRival(
            `${source}: ${unit} ${table.header?.number} is taken as the header (${shorten(table.columns.join(', '), 60)}), but ${unit} ${row.number} could be it too, and is read as data. If it is the header, delete the ${unit}s above it.`,
          );
        const value = table.columns.length === 1 ? (row.cells[0] ?? '') : row.text;
        return {
          text: row.text,
          value,
          fields: table.fieldsOf(row),
          source,
          line: row.number,
          table,
          fault: table.faultOf(row),
        };
      });
  };
}

/** Chooses how to split and parse a source, from its first bytes as well as its name. */
function readerFor(start: string, { name }: Source, options: ReadOptions): { splitter: Splitter; parse: Parser } {
  const [noteLegacy, noteComment] = [firstOnly(options), firstOnly(options)];
  const onLegacy = (line: number): void => {
    if (!options.isExact) noteLegacy(legacyNote(`${name}:${line}`));
  };
  const statesSeparator = options.format === undefined && SEPARATOR_LINE.test(start.split(/[\r\n]/, 1)[0] ?? '');
  const format = statesSeparator || options.format === 'xlsx' ? 'csv' : formatOf(name, options.format);
  const lineSplitter = new LineSplitter(options.nulSeparated, onLegacy);
  if (isTable(format)) return { splitter: lineSplitter, parse: tableParser(name, format, options) };
  const isDocument = !options.nulSeparated && options.format !== 'lines' && isJsonDocument(start, format === 'jsonl');
  const parse = (lines: Line[]): InputRecord[] =>
    lines.flatMap((line) => {
      const record = lineRecord(line, name, isDocument || format === 'jsonl', options);
      // The line is skipped as a comment, but may be data such as a colour or a hashtag.
      if (!record && options.isData && /^\s*#[\p{L}\p{N}]\S*\s*$/u.test(line.text))
        noteComment(
          `${name}:${line.number} begins with #, so it is taken for a comment. If it is data, use -0 or --format csv.`,
        );
      return record ?? [];
    });
  return { splitter: isDocument ? new JsonSplitter(onLegacy) : lineSplitter, parse };
}

async function* sheetRecords(source: Source, options: ReadOptions): AsyncGenerator<InputRecord[]> {
  const { readSheet } = await import('./workbook/read-sheet.js');
  const sheet = await readSheet(source, options.sheet);
  for (const note of sheet.notes) options.onNote?.(note);
  const parse = tableParser(source.name, 'xlsx', options);
  for await (const lines of sheet.lines()) yield parse(lines, false);
  yield parse([], true);
}

/** Yields a source's records in batches as they arrive. Throws a `UsageError` if the file as a whole is unusable. */
export async function* readRecords(source: Source, options: ReadOptions): AsyncGenerator<InputRecord[]> {
  if (isWorkbook(source, options.format)) return yield* sheetRecords(source, options);
  let reader: ReturnType<typeof readerFor> | undefined;
  let start = Buffer.alloc(0);
  for await (const chunk of textChunks(source.open(), source.name, options.nulSeparated)) {
    if (!reader) start = Buffer.concat([start, chunk]);
    // An opening bracket alone does not yet show whether the input is JSON.
    if (!reader && start.length < 4096 && /^\s*(\[\s*)?(\{\s*)?$/.test(start.toString())) continue;
    const bytes = reader ? chunk : start;
    reader ??= readerFor(start.toString('utf8', 0, 1 << 16), source, options);
    yield reader.parse(reader.splitter.push(bytes), false);
  }
  const { splitter, parse } = reader ?? readerFor(start.toString(), source, options);
  yield parse([...(reader ? [] : splitter.push(start)), ...splitter.end()], true);
}
