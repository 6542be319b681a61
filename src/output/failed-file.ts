import { closeSync, existsSync, fsyncSync, mkdirSync, openSync, realpathSync, renameSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { NO_DELIMITER } from '../input/csv-rows.js';
import { JsonFields } from '../input/fields.js';
import { TOO_LONG } from '../input/lines.js';
import { type Format, formatOf, type InputRecord, isTable } from '../input/records.js';
import type { Table } from '../input/table.js';
import { containerOf } from '../input/workbook/signature.js';
import { UsageError } from '../support/errors.js';
import { outputError, PartialFile } from '../support/partial-file.js';
import { writeAll } from '../support/write-all.js';

export interface FailedFileOptions {
  path: string;
  /** `--format` and `-0`. The same command will read the file back with these. */
  format?: Format;
  nulSeparated: boolean;
  /** Whether the input is a table. */
  readsTables: boolean;
  /** Whether this file is also an input, or may be: a pipe doesn't show what it is fed from. */
  isInput: boolean;
  /** The first record of each input file. */
  firstRecords: readonly InputRecord[];
}

function shapeOf(table: Table | undefined): string {
  return JSON.stringify([table?.delimiter, table?.columns]);
}

function holdsWorkbook(path: string): boolean {
  try {
    return containerOf(path) !== undefined;
  } catch {
    // Opening the file for writing reports the cause.
    return false;
  }
}

/** The format in which the file will be read back. It is always text, so it must not pass for a workbook, or replace one. */
function textFormatOf({ path, format }: FailedFileOptions): Format {
  const byName = formatOf(path, undefined);
  if (holdsWorkbook(path))
    throw new UsageError(`--failed ${path} would replace a workbook with text. Name it like failed.csv.`);
  if (byName === 'xlsx' || (format === 'xlsx' && byName !== 'csv'))
    throw new UsageError(`--failed ${path} would be read back as a workbook, and it is text. Name it like failed.csv.`);
  return format === 'xlsx' ? 'csv' : (format ?? byName);
}

/** Writes the file of `--failed`: the input records of failed jobs, in a form that the same command can read back. */
export class FailedFile {
  count = 0;
  private readonly format: Format;
  private readonly descriptor: number;
  /** A temporary file, used if this file is also an input, which must stay intact until all its jobs have ended. */
  private readonly partial: PartialFile | undefined;

  constructor(private readonly options: FailedFileOptions) {
    const { path, firstRecords, readsTables, isInput } = options;
    this.format = textFormatOf(options);
    if (new Set(firstRecords.map(({ table }) => shapeOf(table))).size > 1) {
      throw new UsageError('--failed is one file, and the inputs have different columns. Run them one at a time.');
    }
    if (isTable(this.format) && !readsTables && !firstRecords[0]?.table) {
      throw new UsageError(
        `--failed ${path} would be read back as a table, and the input is none. Name it like failed.txt.`,
      );
    }
    try {
      mkdirSync(dirname(path), { recursive: true });
      const old = existsSync(path) ? statSync(path) : undefined;
      // Only the owner may read the file, as the input may contain credentials.
      this.partial = isInput && old?.isFile() && old.size > 0 ? new PartialFile(realpathSync(path), 0o600) : undefined;
      this.descriptor = this.partial?.descriptor ?? openSync(path, 'w', 0o600);
    } catch (error) {
      throw outputError(path, error);
    }
  }

  get path(): string {
    return this.options.path;
  }

  add(record: InputRecord): void {
    if (record.fault === TOO_LONG || record.text === '') return;
    const lines = [...(this.count === 0 && record.table ? this.headerOf(record.table) : []), this.lineOf(record)];
    this.count += 1;
    try {
      writeAll(
        this.descriptor,
        record.bytes
          ? Buffer.concat([record.bytes, Buffer.from('\0')])
          : Buffer.from(lines.map((line) => line + (this.options.nulSeparated ? '\0' : '\n')).join('')),
      );
    } catch (error) {
      throw outputError(this.options.path, error);
    }
  }

  /** Returns whether the file is now at `path`. A file that is also an input is replaced only if `everyJobEnded`. */
  close(everyJobEnded: boolean): boolean {
    const { partial, path } = this;
    try {
      if (partial) fsyncSync(this.descriptor);
      closeSync(this.descriptor);
      if (!partial) return true;
      if (everyJobEnded) renameSync(partial.path, realpathSync(path));
    } catch (error) {
      throw outputError(path, error);
    } finally {
      partial?.remove();
    }
    return everyJobEnded;
  }

  /** The table's header. If the file would not be read as a table, a `sep=` line is added, which makes it one. */
  private headerOf({ delimiter, header }: Table): string[] {
    const separator = `sep=${delimiter === NO_DELIMITER ? ',' : delimiter}`;
    return [...(isTable(this.format) ? [] : [separator]), ...(header ? [header.text] : [])];
  }

  private lineOf({ text, value, fields, table, fault }: InputRecord): string {
    if (table || fault) return text;
    if (!(fields instanceof JsonFields)) return this.format === 'jsonl' ? JSON.stringify(text) : text;
    const isPlainLine = typeof fields.value === 'string' && value === value.trim() && !/^#|^$|[\r\n]/.test(value);
    return this.format === 'lines' && isPlainLine ? value : text;
  }
}
