import {
  closeSync,
  existsSync,
  fstatSync,
  fsyncSync,
  ftruncateSync,
  mkdirSync,
  openSync,
  readSync,
  writeFileSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { FatalError, UsageError } from '../support/errors.js';
import { outputError } from '../support/partial-file.js';
import { writeAll } from '../support/write-all.js';
import { DIGEST_DIGITS, DigestTable } from './digest-table.js';
import { lockFile } from './file-lock.js';
import { JournalEntries } from './journal-entries.js';
import { OutputEnd } from './output-end.js';

const FORMAT_VERSION = 2;
/** A journal stays at version 1, which earlier releases can read, until it gets a line that needs version 2. */
const FIRST_HEADER = 'throttle-journal 1\n';
const PLAIN_LINES = new RegExp(`^([\\da-f]{${DIGEST_DIGITS}}\\n)+$`);

export interface JournalOptions {
  /** A journal that is only read is neither made nor locked. */
  readOnly: boolean;
  /** Whether the output carries each job's row, so that two rows with the same request are two jobs. */
  tellsRowsApart: boolean;
}

interface OpenFile {
  descriptor: number;
  version: number;
  unlock(): void;
}

/** Reads the file into `entries`, and gives its version and the length of its whole lines. */
function load(descriptor: number, path: string, entries: JournalEntries): { version: number; wholeBytes: number } {
  let version = 1;
  const buffer = Buffer.alloc(1 << 16);
  let [position, rest] = [0, ''];
  for (
    let size = readSync(descriptor, buffer, { position });
    size > 0;
    size = readSync(descriptor, buffer, { position })
  ) {
    const text = buffer.toString('latin1', 0, size);
    if (position === 0 && !FIRST_HEADER.startsWith(text)) {
      version = Number(/^throttle-journal ([1-9]\d*)\r?\n/.exec(text)?.[1]);
      if (Number.isNaN(version))
        throw new UsageError(`${path} is not a journal of throttle's. Give --resume a file of its own.`);
      if (version > FORMAT_VERSION)
        throw new FatalError(
          `the journal ${path} has format version ${version}, and this throttle reads up to version ${FORMAT_VERSION}. Upgrade throttle.`,
        );
    }
    position += size;
    const lines = (rest + text).split('\n');
    rest = lines.pop() ?? '';
    for (const line of lines) entries.read(line.trim());
  }
  return { version, wholeBytes: position - rest.length };
}

/** The jobs that have succeeded, one line each, and the requests that may have taken effect. */
export class Journal {
  /** How often each job has occurred in this run, where that tells jobs apart. */
  readonly occurrences = new DigestTable();
  /** The file that results are appended to, if there is one. */
  private output: OutputEnd | undefined;

  private constructor(
    readonly path: string,
    readonly earlier: JournalEntries,
    readonly tellsRowsApart: boolean,
    private readonly file?: OpenFile,
    /** Whether no run has used it before. */
    readonly isNew = false,
  ) {}

  static async open(path: string, { readOnly, tellsRowsApart }: JournalOptions): Promise<Journal> {
    if (readOnly && !existsSync(path)) return new Journal(path, new JournalEntries(tellsRowsApart), tellsRowsApart);
    let descriptor: number | undefined;
    let unlock: (() => void) | undefined;
    try {
      mkdirSync(dirname(path), { recursive: true });
      descriptor = openSync(path, readOnly ? 'r' : 'a+');
      if (!fstatSync(descriptor).isFile())
        throw new UsageError(`${path} is not a file. Give --resume a file of its own.`);
      unlock = readOnly ? undefined : await lockFile(path, descriptor);
      if (!readOnly && !unlock)
        throw new FatalError(
          `another throttle is using the journal ${path}. Wait for it to end, or give each run a journal of its own.`,
        );
      const entries = new JournalEntries(tellsRowsApart, fstatSync(descriptor).size / (DIGEST_DIGITS + 1));
      const { version, wholeBytes } = load(descriptor, path, entries);
      if (!unlock) {
        closeSync(descriptor);
        return new Journal(path, entries, tellsRowsApart);
      }
      // A line that a crash cut short would spoil the next.
      ftruncateSync(descriptor, wholeBytes);
      if (wholeBytes === 0) writeAll(descriptor, Buffer.from(FIRST_HEADER));
      return new Journal(path, entries, tellsRowsApart, { descriptor, version, unlock }, wholeBytes === 0);
    } catch (error) {
      unlock?.();
      if (descriptor !== undefined) closeSync(descriptor);
      throw error instanceof UsageError || error instanceof FatalError ? error : outputError(path, error);
    }
  }

  /** How much of this file earlier runs are known to have written whole. Nothing, if it has been changed since. */
  wholeOutputBytes(output: number): number | undefined {
    const { outputEnd } = this.earlier;
    this.output ??= OutputEnd.of(output);
    return outputEnd === undefined ? undefined : this.output?.sizeIfUnchanged(outputEnd);
  }

  /** From now on it notes how long this file is, so that the next run can tell a line that a kill has cut. */
  followOutput(output: number): void {
    this.output ??= OutputEnd.of(output);
    if (this.output) this.record([]);
  }

  /** A job has succeeded. Its first entry is its identity, which its row's digest may follow. */
  record(entries: readonly string[]): void {
    this.append(`${entries.join('\n')}${this.output ? ` @${this.output.mark()}` : ''}`.trimStart());
  }

  /** A job has ended without success. Only one that has a row needs a line, so that it is not taken for an edit. */
  recordFailure(entry: string): void {
    if (entry.length > DIGEST_DIGITS) this.append(`!${entry}`);
  }

  /** A request that may take effect is about to be sent. */
  recordSending(entry: string): void {
    this.append(`+${entry}`);
  }

  /** That request has failed, and surely had no effect. */
  recordNoEffect(entry: string): void {
    this.append(`-${entry.slice(0, DIGEST_DIGITS)}`);
  }

  private append(lines: string): void {
    const { file, path } = this;
    if (!file) return;
    try {
      if (file.version < FORMAT_VERSION && !PLAIN_LINES.test(`${lines}\n`)) {
        // The journal's own descriptor can only append.
        writeFileSync(path, `throttle-journal ${FORMAT_VERSION}`, { flag: 'r+' });
        file.version = FORMAT_VERSION;
      }
      writeAll(file.descriptor, Buffer.from(`${lines}\n`));
    } catch (error) {
      throw outputError(path, error);
    }
  }

  close(): void {
    if (!this.file) return;
    try {
      fsyncSync(this.file.descriptor);
    } catch (error) {
      throw outputError(this.path, error);
    } finally {
      this.file.unlock();
      closeSync(this.file.descriptor);
    }
  }
}
