import { isUtf8 } from 'node:buffer';
import { decodeLine } from './encoding.js';

export const MAX_LINE_BYTES = 16 << 20;
export const TOO_LONG = 'it is over 16 MiB long. Put a large body in a file, and send it with --data @FILE';

export interface Line {
  text: string;
  /** Starts at 1. */
  number: number;
  /** Why the line can't be used. For a line that is too long, `text` is only its start. */
  fault?: string;
  /** The original bytes, if they are not valid UTF-8. */
  bytes?: Buffer;
}

/** Splits a stream of bytes into lines, or into JSON values. */
export interface Splitter {
  push(chunk: Buffer): Line[];
  end(): Line[];
}

/** Buffers a line whose end has not arrived yet. If the line is too long, only its first bytes are kept. */
export class LineBuffer {
  private chunks: Buffer[] = [];
  size = 0;

  constructor(private readonly onLegacy: (line: number) => void) {}

  add(chunk: Buffer): void {
    if (this.size > MAX_LINE_BYTES || chunk.length === 0) return;
    this.size += chunk.length;
    this.chunks.push(chunk);
    if (this.size > MAX_LINE_BYTES) this.chunks = [Buffer.concat(this.chunks, 60)];
  }

  take(number: number): Line {
    const bytes = Buffer.concat(this.chunks);
    const isTooLong = this.size > MAX_LINE_BYTES;
    this.chunks = [];
    this.size = 0;
    if (isTooLong) return { text: `${bytes}…`, number, fault: TOO_LONG };
    if (isUtf8(bytes)) return { text: bytes.toString(), number };
    this.onLegacy(number);
    return { text: decodeLine(bytes), number, bytes };
  }
}

const [NUL, LF, CR] = [0, 0x0a, 0x0d];

/**
 * Splits at LF, CR or NUL. A line keeps the CR of a CRLF. CR is the separator only if no LF comes with the first CR.
 */
export class LineSplitter implements Splitter {
  private readonly pending: LineBuffer;
  private count = 0;
  private separator: number | undefined;
  private endedInCr = false;

  constructor(nulSeparated: boolean, onLegacy: (line: number) => void) {
    this.separator = nulSeparated ? NUL : undefined;
    this.pending = new LineBuffer(onLegacy);
  }

  push(chunk: Buffer): Line[] {
    const lines: Line[] = [];
    if (this.separator === undefined) this.chooseSeparator(chunk, lines);
    const separator = this.separator ?? LF;
    const isPlain = isUtf8(chunk.subarray(chunk.indexOf(separator) + 1, chunk.lastIndexOf(separator) + 1));
    let start = 0;
    for (let end = chunk.indexOf(separator); end >= 0; end = chunk.indexOf(separator, start)) {
      if (start > 0 && isPlain) {
        lines.push({ text: chunk.toString('utf8', start, end), number: ++this.count });
      } else {
        this.pending.add(chunk.subarray(start, end));
        lines.push(this.pending.take(++this.count));
      }
      start = end + 1;
    }
    this.pending.add(chunk.subarray(start));
    return lines;
  }

  end(): Line[] {
    if (this.pending.size === 0) return [];
    const line = this.pending.take(++this.count);
    // DOS's `copy` ends a file with Ctrl-Z.
    return [line.text.endsWith('\x1a') && this.separator !== NUL ? { ...line, text: line.text.slice(0, -1) } : line];
  }

  private chooseSeparator(chunk: Buffer, lines: Line[]): void {
    if (chunk.includes(LF)) {
      this.separator = LF;
    } else if (this.endedInCr || chunk.subarray(0, -1).includes(CR)) {
      this.separator = CR;
      if (this.endedInCr) lines.push(this.pending.take(++this.count));
    }
    this.endedInCr = chunk.at(-1) === CR;
  }
}
