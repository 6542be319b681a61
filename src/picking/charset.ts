import { isAscii, isUtf8 } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { decodeLine } from '../input/encoding.js';

const BYTE_ORDER_MARKS = { efbbbf: 'utf-8', fffe: 'utf-16le', feff: 'utf-16be' };
/** Encodings in which ASCII bytes can stand for other characters, so that their text may look like valid UTF-8. */
const NOT_LIKE_ASCII = /^(utf-16|iso-2022)/;

function decoderFor(label: string | undefined): TextDecoder | undefined {
  try {
    return label === undefined ? undefined : new TextDecoder(label);
  } catch {
    return undefined;
  }
}

/** Converts a response body to UTF-8 with no byte order mark. `guess` says how it was decoded, if not as declared. */
export function toUtf8(bytes: Buffer, contentType = ''): { bytes: Buffer; guess?: string } {
  const start = bytes.toString('hex', 0, 3);
  const [mark = '', marked] = Object.entries(BYTE_ORDER_MARKS).find(([hex]) => start.startsWith(hex)) ?? [];
  const declared = marked ?? /;\s*charset\s*=\s*"?([\w.:-]{1,40})/i.exec(contentType)?.[1];
  const body = bytes.subarray(mark.length / 2);
  const decoder = decoderFor(declared);
  if (!decoder || decoder.encoding === 'utf-8') {
    if (isUtf8(body)) return { bytes: body };
    const why = declared === undefined ? 'names no charset' : `is declared as ${declared}`;
    return { bytes: Buffer.from(decodeLine(body)), guess: `is not UTF-8 and ${why}, so it is read as Windows-1252` };
  }
  // Prefer UTF-8: other text is almost never valid UTF-8 by chance, and servers often declare a wrong default.
  if (isUtf8(body) && !(NOT_LIKE_ASCII.test(decoder.encoding) && (body.includes(0) || body.includes(0x1b))))
    return {
      bytes: body,
      guess: isAscii(body) ? undefined : `is declared as ${declared} but is UTF-8, and is read so`,
    };
  // Some versions of Node decode Windows-1252 as Latin-1, except in streaming mode.
  return { bytes: Buffer.from(decoder.decode(body, { stream: true }) + decoder.decode()) };
}
