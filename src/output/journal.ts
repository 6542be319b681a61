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
import { OutputCheckpointer } from './output-checkpointer.js';

const FORMAT_VERSION = 2;
/** A journal stays at version 1, which earlier releases can read, until it gets a line that needs version 2. */
const FIRST_HEADER = 'throttle-journal 1\n';
const PLAIN_LINES = new RegExp(`^([\\da-f]{${DIGEST_DIGITS}}\\n)+$`);

export interface JournalOptions {
  /** A read-only journal is neither created nor locked. */
  readOnly: boolean;
  /** Whether the output includes each job's input row, so that two rows with the same request are two jobs. */
  tellsRowsApart: boolean;
}

interface OpenFile {
  descriptor: number;
  version: number;
  unlock(): void;
}

/** Reads the file into `entries`. Returns its version, and its length without any incomplete last line. */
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

/**
 * The journal of `--resume`: an append-only file of the jobs that have succeeded, and of the requests that may have
 * taken effect. A later run reads it to skip work. It is locked, so that only one run writes to it at a time.
 */
export class Journal {
  /** How often each job has occurred in this run, for when repeats of a job must be told apart. */
  readonly occurrences = new DigestTable();
  /** Tracks the file that stdout is appended to, if there is one. */
  private output: OutputCheckpointer | undefined;

  private constructor(
    readonly path: string,
    readonly earlier: JournalEntries,
    readonly tellsRowsApart: boolean,
    private readonly file?: OpenFile,
    /** Whether no earlier run has used this journal. */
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
      // Remove a last line that a crash cut short, or it would corrupt the next line.
      ftruncateSync(descriptor, wholeBytes);
      if (wholeBytes === 0) writeAll(descriptor, Buffer.from(FIRST_HEADER));
      return new Journal(path, entries, tellsRowsApart, { descriptor, version, unlock }, wholeBytes === 0);
    } catch (error) {
      unlock?.();
      if (descriptor !== undefined) closeSync(descriptor);
      throw error instanceof UsageError || error instanceof FatalError ? error : outputError(path, error);
    }
  }

  /** How many bytes of the file `output` earlier runs wrote completely. Undefined if unknown, or edited since. */
  wholeOutputBytes(output: number): number | undefined {
    const { outputEnd } = this.earlier;
    this.output ??= OutputCheckpointer.of(output);
    return outputEnd === undefined ? undefined : this.output?.sizeIfUnchanged(outputEnd);
  }

  /** Starts recording the length of the file `output`, so that the next run can detect a line cut short by a kill. */
  followOutput(output: number): void {
    this.output ??= OutputCheckpointer.of(output);
    if (this.output) this.record([]);
  }

  /** Records a success. The first entry is the job's identity, optionally followed by its row's digest. */
  record(entries: readonly string[]): void {
    this.append(`${entries.join('\n')}${this.output ? ` @${this.output.checkpoint()}` : ''}`.trimStart());
  }

  /**
   * Records a failed job with its input row, so that a later run does not take that row for an edited version of a
   * finished row. Nothing is written for a job with no row.
   */
  recordFailure(entry: string): void {
    if (entry.length > DIGEST_DIGITS) this.append(`!${entry}`);
  }

  /** Records that a request which may have side effects is about to be sent. */
  recordSending(entry: string): void {
    this.append(`+${entry}`);
  }

  /** Records that a request passed to `recordSending` is no longer in doubt: it had no effect, or its address is stored. */
  recordSettled(entry: string): void {
    this.append(`-${entry.slice(0, DIGEST_DIGITS)}`);
  }

  private append(lines: string): void {
    const { file, path } = this;
    if (!file) return;
    try {
      if (file.version < FORMAT_VERSION && !PLAIN_LINES.test(`${lines}\n`)) {
        // Reopen the file to update its version, as the journal's own descriptor can only append.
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
