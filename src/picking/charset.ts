import { isAscii, isUtf8 } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { decodeLine } from '../input/encoding.js';

const MARKS = { efbbbf: 'utf-8', fffe: 'utf-16le', feff: 'utf-16be' };
/** These write other letters with the bytes of ASCII. */
const NOT_LIKE_ASCII = /^(utf-16|iso-2022)/;

function decoderFor(label: string | undefined): TextDecoder | undefined {
  try {
    return label === undefined ? undefined : new TextDecoder(label);
  } catch {
    return undefined;
  }
}

/** A body as UTF-8 with no byte-order mark. `guess` says how it was read, if that is not as it was declared. */
export function toUtf8(bytes: Buffer, contentType = ''): { bytes: Buffer; guess?: string } {
  const start = bytes.toString('hex', 0, 3);
  const [mark = '', marked] = Object.entries(MARKS).find(([hex]) => start.startsWith(hex)) ?? [];
  const declared = marked ?? /;\s*charset\s*=\s*"?([\w.:-]{1,40})/i.exec(contentType)?.[1];
  const body = bytes.subarray(mark.length / 2);
  const decoder = decoderFor(declared);
  if (!decoder || decoder.encoding === 'utf-8') {
    if (isUtf8(body)) return { bytes: body };
    const why = declared === undefined ? 'names no charset' : `is declared as ${declared}`;
    return { bytes: Buffer.from(decodeLine(body)), guess: `is not UTF-8 and ${why}, so it is read as Windows-1252` };
  }
  // Other text is next to never valid UTF-8 by chance, and servers often declare a default that is wrong.
  if (isUtf8(body) && !(NOT_LIKE_ASCII.test(decoder.encoding) && (body.includes(0) || body.includes(0x1b))))
    return {
      bytes: body,
      guess: isAscii(body) ? undefined : `is declared as ${declared} but is UTF-8, and is read so`,
    };
  // Some versions of Node decode Windows-1252 as Latin-1 unless it is a stream.
  return { bytes: Buffer.from(decoder.decode(body, { stream: true }) + decoder.decode()) };
}
