// Detects an input file's text encoding, converts it to UTF-8, and rejects binary files with advice.
import { isUtf8 } from 'node:buffer';
import { UsageError } from '../support/errors.js';

interface DetectedEncoding {
  encoding: 'utf-8' | 'utf-16le' | 'utf-16be' | 'utf-32';
  markBytes: number;
}

const BYTE_ORDER_MARKS: ReadonlyArray<readonly [string, DetectedEncoding['encoding']]> = [
  ['efbbbf', 'utf-8'],
  ['fffe0000', 'utf-32'],
  ['0000feff', 'utf-32'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
];
const SIGNATURES: ReadonlyArray<readonly [RegExp, string]> = [
  [
    /^504b0(304|506)/,
    'a workbook or a zip archive. If it is .xlsx, add --format xlsx. If not, save the sheet as CSV, or unpack it',
  ],
  [
    /^d0cf11e0/,
    'an old .xls workbook, or an encrypted or other Office document. Save it as .xlsx or CSV, with no password',
  ],
  [/^1f8b/, 'compressed. Pipe it in through gunzip -c'],
  [/^255044462d/, 'a PDF. Give a text file with one job a line'],
  [/^7b5c727466/, 'rich text. Save it as plain text'],
];
const SNIFFED_BYTES = 4096;
/** Enough bytes for the longest byte order mark or file signature. */
const FIRST_BYTES = 5;

/** Detects the encoding from a byte order mark. Without one, UTF-16 is recognised by every other byte being zero. */
function encodingOf(start: Buffer, nulSeparated: boolean): DetectedEncoding {
  const hex = start.toString('hex', 0, FIRST_BYTES);
  const [mark = '', encoding] = BYTE_ORDER_MARKS.find(([bytes]) => hex.startsWith(bytes)) ?? [];
  if (encoding) return { encoding, markBytes: mark.length / 2 };
  const sample = start.subarray(0, SNIFFED_BYTES);
  const zeroShare = (parity: number): number =>
    sample.filter((byte, index) => byte === 0 && index % 2 === parity).length / (sample.length / 2);
  if (!nulSeparated && sample.includes(0)) {
    const [even, odd] = [zeroShare(0), zeroShare(1)];
    if (odd > 0.6 && even < 0.1) return { encoding: 'utf-16le', markBytes: 0 };
    if (even > 0.6 && odd < 0.1) return { encoding: 'utf-16be', markBytes: 0 };
  }
  return { encoding: 'utf-8', markBytes: 0 };
}

function refuseBinary(start: Buffer, name: string, nulSeparated: boolean): void {
  const hex = start.toString('hex', 0, FIRST_BYTES);
  const kind = SIGNATURES.find(([signature]) => signature.test(hex))?.[1];
  if (kind) throw new UsageError(`${name} is ${kind}.`);
  const sample = start.subarray(0, SNIFFED_BYTES);
  if (/^\s*(<\?xml |<!doctype html|<html[ >])/i.test(sample.toString('latin1', 0, 64))) {
    throw new UsageError(`${name} is a web page or an XML document. Give a text or CSV file with one job a line.`);
  }
  // Tabs, line ends, form feeds, escapes and DOS's end-of-file character all occur in text, so don't count them.
  const controls = sample.filter(
    (byte) => byte > 0 && byte < 0x20 && (byte < 9 || byte > 13) && byte !== 0x1a && byte !== 0x1b,
  ).length;
  const hasNul = !nulSeparated && sample.includes(0);
  if (controls > 2 + sample.length / 50 || hasNul) {
    const fix = hasNul && controls === 0 ? 'If its lines end with NUL, add -0' : 'Give a text file with one job a line';
    throw new UsageError(`${name} is a binary file. ${fix}.`);
  }
}

/**
 * Makes a function that converts a file's chunks to UTF-8 with no byte order mark. Invalid UTF-8 is left for
 * `decodeLine`.
 */
function transcoder(start: Buffer, name: string, nulSeparated: boolean): (chunk: Buffer) => Buffer {
  const { encoding, markBytes } = encodingOf(start, nulSeparated);
  if (encoding === 'utf-32') throw new UsageError(`${name} is in UTF-32. Save it as UTF-8.`);
  const decoder = encoding === 'utf-8' ? undefined : new TextDecoder(encoding);
  let isFirst = true;
  return (chunk: Buffer): Buffer => {
    const bytes = isFirst ? chunk.subarray(markBytes) : chunk;
    const utf8 = decoder ? Buffer.from(decoder.decode(bytes, { stream: true })) : bytes;
    if (isFirst) refuseBinary(utf8, name, nulSeparated);
    isFirst = false;
    return utf8;
  };
}

/** Streams a text file as UTF-8. Throws a `UsageError` if it is binary or in UTF-32. */
export async function* textChunks(
  chunks: AsyncIterable<Buffer>,
  name: string,
  nulSeparated: boolean,
): AsyncGenerator<Buffer> {
  let start = Buffer.alloc(0);
  let transcode: ((chunk: Buffer) => Buffer) | undefined;
  for await (const chunk of chunks) {
    if (transcode) {
      yield transcode(chunk);
      continue;
    }
    start = Buffer.concat([start, chunk]);
    // A complete short line is already a job, and must not wait for more input.
    if (start.length < FIRST_BYTES && start.at(-1) !== (nulSeparated ? 0 : 0x0a)) continue;
    transcode = transcoder(start, name, nulSeparated);
    yield transcode(start);
  }
  if (!transcode) yield transcoder(start, name, nulSeparated)(start);
}

/**
 * Decodes UTF-8. Invalid bytes are read as Windows-1252, which older Excel and Notepad write, and `onLegacy` is called.
 */
export function decodeLine(bytes: Buffer, onLegacy?: () => void): string {
  if (isUtf8(bytes)) return bytes.toString();
  onLegacy?.();
  // Some versions of Node decode Windows-1252 as Latin-1, except in streaming mode.
  const decoder = new TextDecoder('windows-1252');
  const legacy = (part: Buffer): string => decoder.decode(part, { stream: true });
  // One stray byte must not garble the UTF-8 around it.
  return bytes.toString('latin1').replace(/[\x80-\xff]+/g, (run: string): string => {
    const part = Buffer.from(run, 'latin1');
    return isUtf8(part) ? part.toString() : legacy(part);
  });
}

export function legacyNote(location: string): string {
  return `${location} is not UTF-8, so it is read as Windows-1252. If that is wrong, save the file as UTF-8.`;
}

export function decodeFile(bytes: Buffer, name: string, onNote?: (message: string) => void): string {
  return decodeLine(transcoder(bytes, name, false)(bytes), () => onNote?.(legacyNote(name)));
}
