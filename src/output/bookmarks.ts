import { appendFileSync, existsSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { FatalError, UsageError } from '../support/errors.js';
import { outputError } from '../support/partial-file.js';
import { DIGEST_DIGITS } from './digest-table.js';

/**
 * A version 1 file needs no migration: its bookmarks are valid in version 2, and it gets the new header when it is
 * rewritten before the first append.
 */
const FORMAT_VERSION = 2;
const HEADER = `throttle-pages ${FORMAT_VERSION}\n`;
/** The file is compacted when it has this many more lines than there are unfinished jobs. */
const MAX_STALE_LINES = 1000;

/**
 * Stores where each unfinished paginated job is to resume, by job identity, in `JOURNAL.pages`. Changes are appended,
 * and the last line for a job wins. The journal's lock covers this file too.
 */
export class Bookmarks {
  readonly path: string;
  private readonly unfinished = new Map<string, string>();
  private readonly taken = new Set<string>();
  /**
   * How many lines the file has. It starts at Infinity to force a rewrite on the first append, as a crash may have left
   * an incomplete last line.
   */
  private lines = Number.POSITIVE_INFINITY;

  /** `isNew` means that the journal was deleted to start over, so any old bookmarks are deleted too. */
  constructor(journalPath: string, isNew: boolean) {
    this.path = `${journalPath}.pages`;
    const text = this.withOutputError(() => (existsSync(this.path) ? readFileSync(this.path, 'latin1') : HEADER));
    const version = /^throttle-pages (\d+)\n/.exec(text)?.[1];
    if (version === undefined && !HEADER.startsWith(text.replace(/1$/, '')))
      throw new UsageError(
        `${this.path} is not throttle's, and --resume needs that name. Move it, or give the journal another name.`,
      );
    if (isNew) {
      this.withOutputError(() => rmSync(this.path, { force: true }));
      return;
    }
    if (Number(version ?? FORMAT_VERSION) > FORMAT_VERSION)
      throw new FatalError(
        `${this.path} has format version ${version}, and this throttle reads up to version ${FORMAT_VERSION}. Upgrade throttle.`,
      );
    for (const [, identity = '', bookmark] of text.matchAll(/^([\da-f]+)(?: (.+))?\n/gm)) {
      if (bookmark) this.unfinished.set(identity, bookmark);
      else this.unfinished.delete(identity);
    }
  }

  /** Claims a job's bookmark. If the input has the same job twice, only the first resumes from the bookmark. */
  take(identity: string): string | undefined {
    // A bookmark saved without the digest of its job's input row goes to the first row that asks for it.
    const key = this.unfinished.has(identity) ? identity : identity.slice(0, DIGEST_DIGITS);
    const bookmark = this.taken.has(key) ? undefined : this.unfinished.get(key);
    if (!bookmark) return undefined;
    this.taken.add(identity);
    if (key !== identity) {
      this.set(identity, bookmark);
      this.delete(key);
    }
    return bookmark;
  }

  /** `bookmark` must be one line of ASCII. */
  set(identity: string, bookmark: string): void {
    this.unfinished.set(identity, bookmark);
    this.taken.add(identity);
    this.append(`${identity} ${bookmark}\n`);
  }

  delete(identity: string): void {
    this.taken.delete(identity);
    if (this.unfinished.delete(identity)) this.append(`${identity}\n`);
  }

  close(): void {
    if (this.unfinished.size === 0) this.withOutputError(() => rmSync(this.path, { force: true }));
  }

  private append(line: string): void {
    this.withOutputError(() => {
      if (this.lines++ < this.unfinished.size + MAX_STALE_LINES) return appendFileSync(this.path, line);
      // Only the owner may read the file, as a cursor may give access to the listing.
      writeFileSync(`${this.path}.new`, HEADER + [...this.unfinished].map((entry) => `${entry.join(' ')}\n`).join(''), {
        mode: 0o600,
        flush: true,
      });
      renameSync(`${this.path}.new`, this.path);
      this.lines = this.unfinished.size;
    });
  }

  private withOutputError<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      throw outputError(this.path, error);
    }
  }
}
