import { appendFileSync, existsSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { FatalError, UsageError } from '../support/errors.js';
import { outputError } from '../support/partial-file.js';

/** The file is compacted when it has this many more lines than entries. */
const MAX_STALE_LINES = 1000;

export interface SideFileFormat {
  /** The end of the file's name, and the word in its first line. */
  name: string;
  version: number;
}

/**
 * A file beside the journal that holds a line of text for each unfinished job, by a key of hex digits. Changes are
 * appended, and the last line for a key wins. The journal's lock covers this file too.
 */
export class SideFile {
  readonly path: string;
  readonly entries = new Map<string, string>();
  private readonly header: string;
  /**
   * How many lines the file has. It starts at Infinity to force a rewrite on the first append, as a crash may have left
   * an incomplete last line.
   */
  private lines = Number.POSITIVE_INFINITY;

  /** `isNew` means that the journal was deleted to start over, so an old file is deleted too. */
  constructor(journalPath: string, { name, version }: SideFileFormat, isNew: boolean) {
    this.path = `${journalPath}.${name}`;
    this.header = `throttle-${name} ${version}\n`;
    const text = this.withOutputError(() => (existsSync(this.path) ? readFileSync(this.path, 'latin1') : this.header));
    const found = new RegExp(`^throttle-${name} (\\d+)\\n`).exec(text)?.[1];
    if (found === undefined && !this.header.startsWith(text.replace(/1$/, '')))
      throw new UsageError(
        `${this.path} is not throttle's, and --resume needs that name. Move it, or give the journal another name.`,
      );
    if (isNew) {
      this.withOutputError(() => rmSync(this.path, { force: true }));
      return;
    }
    if (Number(found ?? version) > version)
      throw new FatalError(
        `${this.path} has format version ${found}, and this throttle reads up to version ${version}. Upgrade throttle.`,
      );
    for (const [, key = '', entry] of text.matchAll(/^([\da-f]+)(?: (.+))?\n/gm)) {
      if (entry) this.entries.set(key, entry);
      else this.entries.delete(key);
    }
  }

  /** `entry` must be one line of ASCII. */
  set(key: string, entry: string): void {
    this.entries.set(key, entry);
    this.append(`${key} ${entry}\n`);
  }

  delete(key: string): void {
    if (this.entries.delete(key)) this.append(`${key}\n`);
  }

  close(): void {
    if (this.entries.size === 0) this.withOutputError(() => rmSync(this.path, { force: true }));
  }

  private append(line: string): void {
    this.withOutputError(() => {
      if (this.lines++ < this.entries.size + MAX_STALE_LINES) return appendFileSync(this.path, line);
      // Only the owner may read the file, as a cursor or an address may give access to the results.
      writeFileSync(
        `${this.path}.new`,
        this.header + [...this.entries].map((entry) => `${entry.join(' ')}\n`).join(''),
        {
          mode: 0o600,
          flush: true,
        },
      );
      renameSync(`${this.path}.new`, this.path);
      this.lines = this.entries.size;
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
