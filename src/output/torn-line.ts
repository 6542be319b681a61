// Repairs the end of the file that stdout appends to, where a kill or a full disk may have left half a line.
import { isUtf8 } from 'node:buffer';
import { closeSync, fstatSync, ftruncateSync, openSync, readSync } from 'node:fs';
import { redact } from '../support/secrets.js';
import { quote } from '../support/text.js';
import { writeAll } from '../support/write-all.js';

const BLOCK_BYTES = 64 << 10;
const QUOTED_BYTES = 200;

/** `torn`: an incomplete last line was removed. `ended`: the last line had no newline, and one was added. */
type Repair = { kind: 'torn'; removed: string } | { kind: 'ended' };

function readAt(descriptor: number, position: number, end: number): Buffer {
  const bytes = Buffer.alloc(end - position);
  return bytes.subarray(0, readSync(descriptor, bytes, { position }));
}

function lastLineStart(descriptor: number, size: number): number {
  for (let end = size; end > 0; end -= BLOCK_BYTES) {
    const start = Math.max(0, end - BLOCK_BYTES);
    const index = readAt(descriptor, start, end).lastIndexOf(0x0a);
    if (index >= 0) return start + index + 1;
  }
  return 0;
}

/**
 * Truncates the file at `start`. Returns the beginning of the removed text for a warning, since the user may have added
 * that text by hand.
 */
function cutOff(output: number, reader: number, start: number, size: number): Repair {
  const removed = readAt(reader, start, Math.min(size, start + QUOTED_BYTES)).toString();
  ftruncateSync(output, start);
  return { kind: 'torn', removed: quote(redact(removed)) };
}

function isText(bytes: Buffer): boolean {
  // The sample may begin or end in the middle of a character.
  const trimmed = bytes.toString('latin1').replace(/^[\x80-\xbf]{1,3}|[\xc0-\xff][\x80-\xbf]{0,2}$/g, '');
  return !bytes.includes(0) && isUtf8(Buffer.from(trimmed, 'latin1'));
}

/** Whether the text from `start` opens a JSON object or array that it never closes. */
function isUnclosedJson(descriptor: number, start: number, size: number): boolean {
  if (!/^(\{\s*("|$)|\[)/.test(readAt(descriptor, start, Math.min(size, start + 16)).toString())) return false;
  let [depth, inString, isEscaped] = [0, false, false];
  for (let position = start; position < size; position += BLOCK_BYTES) {
    for (const char of readAt(descriptor, position, Math.min(size, position + BLOCK_BYTES)).toString('latin1')) {
      if (inString) [inString, isEscaped] = [isEscaped || char !== '"', !isEscaped && char === '\\'];
      else if (char === '"') inString = true;
      else if (char === '{' || char === '[') depth += 1;
      else if ((char === '}' || char === ']') && --depth === 0) return false;
    }
  }
  return true;
}

/**
 * Keeps the next result from being joined to an incomplete last line. `endsLines` says that every result ends with a
 * newline. The line is then removed if it is half a JSON value, or if it starts at or after `wholeBytes`: the length of
 * the complete results, as the resume journal recorded it. Any other text gets a newline, and binary data is left
 * alone.
 */
export function repairTornLine(
  output: number,
  endsLines: boolean,
  wholeBytes = Number.POSITIVE_INFINITY,
): Repair | undefined {
  let reader: number | undefined;
  try {
    // Reopen the file, as the shell opened it write-only.
    reader = openSync(`/dev/fd/${output}`, 'r');
    const { size } = fstatSync(reader);
    const start = lastLineStart(reader, size);
    if (start === size || !isText(readAt(reader, Math.max(0, size - BLOCK_BYTES), size))) return undefined;
    if (endsLines && (start >= wholeBytes || isUnclosedJson(reader, start, size)))
      return cutOff(output, reader, start, size);
    writeAll(output, Buffer.from('\n'));
    return { kind: 'ended' };
  } catch {
    // The file can't be read back, or the disk is still full, which writing the first result will report.
    return undefined;
  } finally {
    if (reader !== undefined) closeSync(reader);
  }
}

/** Finds the text after a CSV file's last complete row: its offset, its cell count and whether a quote is left open. */
function lastRowOf(
  descriptor: number,
  size: number,
  delimiter: number,
): { start: number; isQuoted: boolean; cells: number } {
  const row = { start: 0, isQuoted: false, cells: 1 };
  for (let position = 0; position < size; position += BLOCK_BYTES) {
    const bytes = readAt(descriptor, position, Math.min(size, position + BLOCK_BYTES));
    for (let index = 0; index < bytes.length; index++) {
      if (bytes[index] === 0x22) row.isQuoted = !row.isQuoted;
      else if (row.isQuoted) continue;
      else if (bytes[index] === delimiter) row.cells += 1;
      else if (bytes[index] === 0x0a) [row.start, row.cells] = [position + index + 1, 1];
    }
  }
  return row;
}

export interface TableShape {
  /** The header row, with its newline. */
  header: string;
  delimiter: string;
  /** The number of columns. */
  width: number;
  /** How many bytes of the file the resume journal knows to be complete. */
  wholeBytes?: number;
}

/** The start of the file that the descriptor `output` writes to. Undefined if it can't be read. */
export function startOf(output: number, bytes: number): string | undefined {
  let reader: number | undefined;
  try {
    reader = openSync(`/dev/fd/${output}`, 'r');
    return readAt(reader, 0, bytes).toString();
  } catch {
    return undefined;
  } finally {
    if (reader !== undefined) closeSync(reader);
  }
}

/**
 * Prepares the file that a table is appended to, and returns its state. If the run `isResumed`, a last row that is
 * certainly incomplete is removed. Any other unterminated last line gets a newline. Besides a `Repair`, the state may
 * be `empty` (the file needs a header), `whole` (it ends with a complete row) or `other` (it does not start with this
 * table's header). Returns undefined if the file can't be read.
 */
export function repairTable(
  output: number,
  { header, delimiter, width, wholeBytes = Number.POSITIVE_INFINITY }: TableShape,
  isResumed: boolean,
): Repair | { kind: 'empty' | 'whole' | 'other' } | undefined {
  let reader: number | undefined;
  try {
    const { size } = fstatSync(output);
    if (size === 0) return { kind: 'empty' };
    reader = openSync(`/dev/fd/${output}`, 'r');
    // A spreadsheet may have saved the file since, with CRLF line ends and a 3-byte byte order mark, so read enough for
    // those.
    const written = readAt(reader, 0, Math.min(size, 2 * Buffer.byteLength(header) + 3)).toString();
    const normalized = written.replace(/^\ufeff/, '').replaceAll('\r\n', '\n');
    if (!`${normalized}\n`.startsWith(header) && !(isResumed && header.startsWith(normalized))) {
      repairTornLine(output, false);
      return { kind: 'other' };
    }
    const last = lastRowOf(reader, size, delimiter.charCodeAt(0));
    if (last.start === size) return { kind: 'whole' };
    // Go by the journal's length only if the header is byte for byte as it was written, and so was not saved again.
    const isUnrecorded = last.start >= wholeBytes && written.startsWith(header);
    if (isResumed && (last.isQuoted || last.cells < width || last.start === 0 || isUnrecorded)) {
      const repair = cutOff(output, reader, last.start, size);
      return last.start === 0 ? { kind: 'empty' } : repair;
    }
    writeAll(output, Buffer.from('\n'));
    return { kind: 'ended' };
  } catch {
    return undefined;
  } finally {
    if (reader !== undefined) closeSync(reader);
  }
}
