import { appendFileSync, existsSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { FatalError, UsageError } from '../support/errors.js';
import { outputError } from '../support/partial-file.js';
import { DIGEST_DIGITS } from './digest-table.js';

/** A bookmark of version 1 is one of version 2 too, and the file is written anew before anything is added to it. */
const FORMAT_VERSION = 2;
const HEADER = `throttle-pages ${FORMAT_VERSION}\n`;
/** The file is written anew when it has this many lines more than unfinished jobs. */
const MOST_STALE_LINES = 1000;

/** Where each unfinished job with pages goes on. It lies beside the journal, whose lock covers it. */
export class Bookmarks {
  readonly path: string;
  private readonly open = new Map<string, string>();
  private readonly taken = new Set<string>();
  /** Infinite until the file is known to end in a whole line. */
  private lines = Number.POSITIVE_INFINITY;

  /** A journal that `isNew` has been deleted to start over, and its bookmarks go with it. */
  constructor(journalPath: string, isNew: boolean) {
    this.path = `${journalPath}.pages`;
    const text = this.guarded(() => (existsSync(this.path) ? readFileSync(this.path, 'latin1') : HEADER));
    const version = /^throttle-pages (\d+)\n/.exec(text)?.[1];
    if (version === undefined && !HEADER.startsWith(text.replace(/1$/, '')))
      throw new UsageError(
        `${this.path} is not throttle's, and --resume needs that name. Move it, or give the journal another name.`,
      );
    if (isNew) {
      this.guarded(() => rmSync(this.path, { force: true }));
      return;
    }
    if (Number(version ?? FORMAT_VERSION) > FORMAT_VERSION)
      throw new FatalError(
        `${this.path} has format version ${version}, and this throttle reads up to version ${FORMAT_VERSION}. Upgrade throttle.`,
      );
    for (const [, identity = '', bookmark] of text.matchAll(/^([\da-f]+)(?: (.+))?\n/gm)) {
      if (bookmark) this.open.set(identity, bookmark);
      else this.open.delete(identity);
    }
  }

  /** Of a job that occurs twice, only the first goes on from it. */
  take(identity: string): string | undefined {
    // A bookmark that was written without the digest of its job's row is for the first row that asks.
    const key = this.open.has(identity) ? identity : identity.slice(0, DIGEST_DIGITS);
    const bookmark = this.taken.has(key) ? undefined : this.open.get(key);
    if (!bookmark) return undefined;
    this.taken.add(identity);
    if (key !== identity) {
      this.set(identity, bookmark);
      this.delete(key);
    }
    return bookmark;
  }

  /** `bookmark` is one line of ASCII. */
  set(identity: string, bookmark: string): void {
    this.open.set(identity, bookmark);
    this.taken.add(identity);
    this.append(`${identity} ${bookmark}\n`);
  }

  delete(identity: string): void {
    this.taken.delete(identity);
    if (this.open.delete(identity)) this.append(`${identity}\n`);
  }

  close(): void {
    if (this.open.size === 0) this.guarded(() => rmSync(this.path, { force: true }));
  }

  private append(line: string): void {
    this.guarded(() => {
      if (this.lines++ < this.open.size + MOST_STALE_LINES) return appendFileSync(this.path, line);
      // A cursor may let its holder read the listing.
      writeFileSync(`${this.path}.new`, HEADER + [...this.open].map((entry) => `${entry.join(' ')}\n`).join(''), {
        mode: 0o600,
        flush: true,
      });
      renameSync(`${this.path}.new`, this.path);
      this.lines = this.open.size;
    });
  }

  private guarded<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      throw outputError(this.path, error);
    }
  }
}
