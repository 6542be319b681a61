import { DIGEST_DIGITS } from './digest-table.js';
import { SideFile } from './side-file.js';

/**
 * A version 1 file needs no migration: its bookmarks are valid in version 2, and it gets the new header when it is
 * rewritten before the first append.
 */
const FORMAT = { name: 'pages', version: 2 };

/** Stores where each unfinished paginated job is to resume, by job identity, in `JOURNAL.pages`. */
export class Bookmarks extends SideFile {
  private readonly taken = new Set<string>();

  constructor(journalPath: string, isNew: boolean) {
    super(journalPath, FORMAT, isNew);
  }

  /** Claims a job's bookmark. If the input has the same job twice, only the first resumes from the bookmark. */
  take(identity: string): string | undefined {
    // A bookmark saved without the digest of its job's input row goes to the first row that asks for it.
    const key = this.entries.has(identity) ? identity : identity.slice(0, DIGEST_DIGITS);
    const bookmark = this.taken.has(key) ? undefined : this.entries.get(key);
    if (!bookmark) return undefined;
    this.taken.add(identity);
    if (key !== identity) {
      this.set(identity, bookmark);
      this.delete(key);
    }
    return bookmark;
  }

  override set(identity: string, bookmark: string): void {
    this.taken.add(identity);
    super.set(identity, bookmark);
  }

  override delete(identity: string): void {
    this.taken.delete(identity);
    super.delete(identity);
  }
}
