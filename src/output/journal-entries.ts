// The lines of a journal, and what they add up to. docs/architecture.md gives the format.
import { DIGEST_DIGITS, DigestTable } from './digest-table.js';

/** How long the file that stdout goes to was when a result had been written whole. */
export interface OutputEnd {
  inode: string;
  size: number;
}

const DIGEST = `[\\da-f]{${DIGEST_DIGITS}}`;
const LINE = new RegExp(`^(?:([+-]?)(${DIGEST})(${DIGEST})?)? ?(?:@(\\d+):(\\d+))?$`);

/** What earlier runs have done. A job that occurs three times is done when it has three lines. */
export class JournalEntries {
  outputEnd: OutputEnd | undefined;
  private readonly done: DigestTable;
  /** The jobs that are done for some row, and the requests that were sent with no word of what came of them. */
  private readonly withRows = new DigestTable();
  private readonly unsettled = new DigestTable();

  /** Only where it `tellsRowsApart` does a line that names a row count for that row alone. */
  constructor(
    private readonly tellsRowsApart: boolean,
    expected = 0,
  ) {
    this.done = new DigestTable(expected);
  }

  read(line: string): void {
    const [, sign, identity, row, inode, size] = LINE.exec(line) ?? [];
    if (inode) this.outputEnd = { inode, size: Number(size) };
    if (!identity) return;
    const unsettled = this.unsettled.get(identity);
    if (sign === '+' || unsettled > 0) this.unsettled.set(identity, unsettled + (sign === '+' ? 1 : -1));
    if (sign) return;
    const entry = (this.tellsRowsApart && row) || identity;
    this.done.set(entry, this.done.get(entry) + 1);
    if (entry === row) this.withRows.set(identity, 1);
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

  /** Whether an earlier run sent this request, and may have had it take effect. */
  isUnsettled(identity: string): boolean {
    return this.unsettled.get(identity) > 0;
  }
}
