import type { Transform } from 'node:stream';
import zlib from 'node:zlib';

export const ACCEPTED_ENCODINGS = 'gzip, deflate, br';

export function isDecodable(encoding: string): boolean {
  return /^(x-)?gzip$|^deflate$|^br$/.test(encoding);
}

/** Some servers send "deflate" without its zlib wrapper, which the first byte shows. */
export function createDecoder(encoding: string, firstByte: number): Transform {
  if (encoding === 'br') return zlib.createBrotliDecompress();
  if (encoding === 'deflate') return (firstByte & 0x0f) === 8 ? zlib.createInflate() : zlib.createInflateRaw();
  return zlib.createGunzip();
}
