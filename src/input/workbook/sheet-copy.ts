import { appendFileSync, closeSync, read } from 'node:fs';
import { StringDecoder } from 'node:string_decoder';
import { promisify } from 'node:util';
import { openUnnamedFile } from '../../support/scratch.js';
import type { Line } from '../lines.js';
import { tooLarge } from './errors.js';

export const MAX_SHEET_BYTES = 2 ** 31;
/** Kept small, so that parsing one chunk never delays the start of a job for long. */
const CHUNK_BYTES = 16 << 10;
/** Quoting `#` and the other delimiters too lets a `--failed` file, which has this text, be read back unchanged. */
const NEEDS_QUOTES = /^#|[",;|\t\r\n\0]/;

/** A line of the file: the row's number, its count of cells, and its cells as CSV. */
type StoredRow = [number, number, string];

function csvCell(text: string): string {
  return NEEDS_QUOTES.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** A read stream can't be used, since it closes the descriptor when its reader stops early. */
async function* textOf(descriptor: number): AsyncGenerator<string> {
  const [buffer, decoder] = [Buffer.alloc(CHUNK_BYTES), new StringDecoder()];
  for (let position = 0; ; ) {
    const { bytesRead } = await promisify(read)(descriptor, buffer, 0, CHUNK_BYTES, position);
    if (bytesRead === 0) return;
    position += bytesRead;
    yield decoder.write(buffer.subarray(0, bytesRead));
  }
}

/** A sheet's rows in a temporary file, from which they are read as lines of CSV. */
export class SheetCopy {
  private readonly descriptor = openUnnamedFile();
  private unwritten = '';
  private bytes = 0;
  private rows = 0;
  private firstColumn = Number.POSITIVE_INFINITY;
  private width = 0;

  get isEmpty(): boolean {
    return this.rows === 0;
  }

  add(number: number, cells: readonly string[]): void {
    this.rows += 1;
    this.firstColumn = Math.min(this.firstColumn, cells.findIndex(Boolean));
    this.width = Math.max(this.width, cells.length);
    this.unwritten += `${JSON.stringify([number, cells.length, cells.map(csvCell).join(',')] satisfies StoredRow)}\n`;
    if (this.unwritten.length >= CHUNK_BYTES) this.flush();
  }

  flush(): void {
    // Shared strings and empty cells can make the text far larger than the XML that it came from.
    this.bytes += Buffer.byteLength(this.unwritten);
    if (this.bytes + this.rows * this.width > MAX_SHEET_BYTES) throw tooLarge('the sheet', MAX_SHEET_BYTES);
    appendFileSync(this.descriptor, this.unwritten);
    this.unwritten = '';
  }

  close(): void {
    closeSync(this.descriptor);
  }

  /** Each line has its row's number, and a cell for each column from the first that is used to the last. */
  async *lines(): AsyncGenerator<Line[]> {
    let rest = '';
    for await (const chunk of textOf(this.descriptor)) {
      const pieces = chunk.split('\n');
      pieces[0] = rest + pieces[0];
      rest = pieces.pop() as string;
      yield pieces.map((piece): Line => {
        const [number, width, text]: StoredRow = JSON.parse(piece);
        return { number, text: text.slice(this.firstColumn) + ','.repeat(this.width - width) };
      });
    }
  }
}
