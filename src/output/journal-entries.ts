// Parses and counts the lines of a resume journal. docs/architecture.md gives the format.
import { DIGEST_DIGITS, DigestTable } from './digest-table.js';

const DIGEST = `[\\da-f]{${DIGEST_DIGITS}}`;
const LINE = new RegExp(`^(?:([+!-]?)(${DIGEST})(${DIGEST})?)? ?(?:@(\\d+:\\d+:\\d+))?$`);

/**
 * What earlier runs have done, according to the journal. A job is known by its `identity`, the digest of its request or
 * command, and optionally by `row`, the digest of its input row. Successes are counted: a job that occurs three times
 * in the input needs three lines.
 */
export class JournalEntries {
  /** The latest checkpoint of stdout's file, as made by `OutputCheckpointer`. */
  outputEnd: string | undefined;
  /** Whether any success is counted by its row. */
  hasRows = false;
  private readonly done: DigestTable;
  /** The number of rows for which each job is done. */
  private readonly doneRowCounts = new DigestTable();
  /** How many of the done rows are in this run's input, both by row and by identity. */
  private readonly found = new DigestTable();
  /** Rows that were already attempted as jobs of their own, and so are not edited versions of other rows. */
  private readonly attemptedRows = new DigestTable();
  /** Requests that were sent, but whose outcome was never recorded. */
  private readonly unsettled = new DigestTable();

  /** If `tellsRowsApart`, a success with a row counts only for that row. Otherwise it counts for the job. */
  constructor(
    private readonly tellsRowsApart: boolean,
    expected = 0,
  ) {
    this.done = new DigestTable(expected);
  }

  read(line: string): void {
    const [, prefix, identity, row, outputEnd] = LINE.exec(line) ?? [];
    if (outputEnd) this.outputEnd = outputEnd;
    if (!identity) return;
    if (prefix && row) this.attemptedRows.set(row, 1);
    if (prefix === '!') return;
    const unsettled = this.unsettled.get(identity);
    if (prefix === '+' || unsettled > 0) this.unsettled.set(identity, unsettled + (prefix === '+' ? 1 : -1));
    if (prefix) return;
    const entry = (this.tellsRowsApart && row) || identity;
    this.done.set(entry, this.done.get(entry) + 1);
    if (entry !== row) return;
    this.doneRowCounts.set(identity, this.doneRowCounts.get(identity) + 1);
    this.hasRows = true;
  }

  /** Uses up one recorded success of this job or row. Returns false if none is left. */
  takeDone(entry: string): boolean {
    const left = this.done.get(entry);
    if (left > 0) this.done.set(entry, left - 1);
    return left > 0;
  }

  isDone(entry: string): boolean {
    return this.done.get(entry) > 0;
  }

  isDoneForSomeRow(identity: string): boolean {
    return this.doneRowCounts.get(identity) > 0;
  }

  /** Records that this run's input has this row. Call it for every row, before any call of `takeDone`. */
  notePresent(identity: string, row: string): void {
    if (this.found.get(row) >= this.done.get(row)) return;
    for (const entry of [row, identity]) this.found.set(entry, this.found.get(entry) + 1);
  }

  /** Whether to treat this row as an edit of a done row: one with the same job, which the input no longer has. */
  takeEdited(identity: string, row: string): boolean {
    const found = this.found.get(identity);
    if (found >= this.doneRowCounts.get(identity) || this.attemptedRows.get(row) > 0) return false;
    this.found.set(identity, found + 1);
    return true;
  }

  /** Whether an earlier run sent this request without recording the outcome, so that it may have taken effect. */
  isUnsettled(identity: string): boolean {
    return this.unsettled.get(identity) > 0;
  }
}
