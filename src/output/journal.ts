import { closeSync, existsSync, fstatSync, fsyncSync, ftruncateSync, mkdirSync, openSync, readSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Job, RequestHeaders } from '../job/job.js';
import { digest } from '../support/digest.js';
import { FatalError, UsageError } from '../support/errors.js';
import { outputError } from '../support/partial-file.js';
import { writeAll } from '../support/write-all.js';
import { DIGEST_DIGITS, DigestTable } from './digest-table.js';
import { lockFile } from './file-lock.js';

const FORMAT_VERSION = 1;
const HEADER = `throttle-journal ${FORMAT_VERSION}\n`;
const ENTRY = new RegExp(`^[\\da-f]{${DIGEST_DIGITS}}$`);

/**
 * What a job does, as a digest: the journal holds no URL, body or credential. Headers that all jobs share are left out,
 * so that a new token doesn't undo the work. This is part of the journal's format.
 */
export function identityOf({ task, fields, outputPath }: Job, shared: RequestHeaders): string {
  let content: unknown[] = task.kind === 'command' ? [task.command] : [];
  if (task.kind === 'http') {
    const own = Object.entries(task.headers).filter(
      ([name, value]) => shared[name] !== value && name !== 'content-type',
    );
    content = [
      task.method,
      task.url,
      own.sort(([a], [b]) => (a < b ? -1 : 1)),
      Buffer.isBuffer(task.body) ? task.body.toString('latin1') : null,
    ];
  }
  return digest(
    JSON.stringify([...content, outputPath ?? null, fields.names().includes('id') ? fields.get('id') : null]),
  ).slice(0, DIGEST_DIGITS);
}

/** Says that a file whose name has a job's number in it is taken. */
export function fileEntryOf(path: string): string {
  return digest(path).slice(0, DIGEST_DIGITS);
}

/** Adds the file's entries to `done`, and gives the length of its whole lines. */
function load(descriptor: number, path: string, done: DigestTable): number {
  const buffer = Buffer.alloc(1 << 16);
  let [position, rest] = [0, ''];
  for (
    let size = readSync(descriptor, buffer, { position });
    size > 0;
    size = readSync(descriptor, buffer, { position })
  ) {
    const text = buffer.toString('latin1', 0, size);
    if (position === 0 && !HEADER.startsWith(text)) {
      const version = /^throttle-journal (\d+)\r?\n/.exec(text)?.[1];
      if (version === undefined)
        throw new UsageError(`${path} is not a journal of throttle's. Give --resume a file of its own.`);
      if (Number(version) !== FORMAT_VERSION)
        throw new FatalError(
          `the journal ${path} has format version ${version}, and this throttle reads version ${FORMAT_VERSION}. Upgrade throttle.`,
        );
    }
    position += size;
    const lines = (rest + text).split('\n');
    rest = lines.pop() ?? '';
    for (const line of lines.map((each) => each.trim())) if (ENTRY.test(line)) done.set(line, done.get(line) + 1);
  }
  return position - rest.length;
}

/** The jobs that have succeeded, one line each. A job that occurs three times is done when it has three lines. */
export class Journal {
  private constructor(
    readonly path: string,
    private readonly done: DigestTable,
    private readonly file?: { descriptor: number; unlock(): void },
    /** Whether no run has used it before. */
    readonly isNew = false,
  ) {}

  /** A journal that is only read is neither made nor locked. */
  static async open(path: string, readOnly: boolean): Promise<Journal> {
    if (readOnly && !existsSync(path)) return new Journal(path, new DigestTable());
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
      const done = new DigestTable(fstatSync(descriptor).size / (DIGEST_DIGITS + 1));
      const wholeBytes = load(descriptor, path, done);
      if (!unlock) {
        closeSync(descriptor);
        return new Journal(path, done);
      }
      // A line that a crash cut short would spoil the next.
      ftruncateSync(descriptor, wholeBytes);
      if (wholeBytes === 0) writeAll(descriptor, Buffer.from(HEADER));
      return new Journal(path, done, { descriptor, unlock }, wholeBytes === 0);
    } catch (error) {
      unlock?.();
      if (descriptor !== undefined) closeSync(descriptor);
      throw error instanceof UsageError || error instanceof FatalError ? error : outputError(path, error);
    }
  }

  /** Whether an earlier run did this occurrence of the job. */
  takeDone(identity: string): boolean {
    const left = this.done.get(identity);
    if (left > 0) this.done.set(identity, left - 1);
    return left > 0;
  }

  record(entries: readonly string[]): void {
    try {
      if (this.file) writeAll(this.file.descriptor, Buffer.from(`${entries.join('\n')}\n`));
    } catch (error) {
      throw outputError(this.path, error);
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
