// The lines of a journal, and what they add up to. docs/architecture.md gives the format.
import { DIGEST_DIGITS, DigestTable } from './digest-table.js';

const DIGEST = `[\\da-f]{${DIGEST_DIGITS}}`;
const LINE = new RegExp(`^(?:([+!-]?)(${DIGEST})(${DIGEST})?)? ?(?:@(\\d+:\\d+:\\d+))?$`);

/** What earlier runs have done. A job that occurs three times is done when it has three lines. */
export class JournalEntries {
  /** The latest mark of `OutputEnd`. */
  outputEnd: string | undefined;
  /** Whether any job is done for a row that the journal names. */
  hasRows = false;
  private readonly done: DigestTable;
  /** For how many rows each job is done, and how many of those have been found in today's input. */
  private readonly withRows = new DigestTable();
  private readonly found = new DigestTable();
  /** The rows that were run as jobs of their own, and so are no edits of others. */
  private readonly tried = new DigestTable();
  /** The requests that were sent with no word of what came of them. */
  private readonly unsettled = new DigestTable();

  /** Only where it `tellsRowsApart` does a line that names a row count for that row alone. */
  constructor(
    private readonly tellsRowsApart: boolean,
    expected = 0,
  ) {
    this.done = new DigestTable(expected);
  }

  read(line: string): void {
    const [, sign, identity, row, outputEnd] = LINE.exec(line) ?? [];
    if (outputEnd) this.outputEnd = outputEnd;
    if (!identity) return;
    if (sign && row) this.tried.set(row, 1);
    if (sign === '!') return;
    const unsettled = this.unsettled.get(identity);
    if (sign === '+' || unsettled > 0) this.unsettled.set(identity, unsettled + (sign === '+' ? 1 : -1));
    if (sign) return;
    const entry = (this.tellsRowsApart && row) || identity;
    this.done.set(entry, this.done.get(entry) + 1);
    if (entry !== row) return;
    this.withRows.set(identity, this.withRows.get(identity) + 1);
    this.hasRows = true;
  }

  /** Whether an earlier run did this occurrence of the job, or of the row. */
  takeDone(entry: string): boolean {
    const left = this.done.get(entry);
    if (left > 0) this.done.set(entry, left - 1);
    return left > 0;
  }

  isDoneForSomeRow(identity: string): boolean {
    return this.withRows.get(identity) > 0;
  }

  /** Today's input has this row. Call it for every row, before any is taken as done. */
  notePresent(identity: string, row: string): void {
    if (this.found.get(row) >= this.done.get(row)) return;
    for (const entry of [row, identity]) this.found.set(entry, this.found.get(entry) + 1);
  }

  /** Whether the job is done for a row that the input no longer has, and that this one is then an edit of. */
  takeEdited(identity: string, row: string): boolean {
    const found = this.found.get(identity);
    if (found >= this.withRows.get(identity) || this.tried.get(row) > 0) return false;
    this.found.set(identity, found + 1);
    return true;
  }

  /** Whether an earlier run sent this request, and may have had it take effect. */
  isUnsettled(identity: string): boolean {
    return this.unsettled.get(identity) > 0;
  }
}
