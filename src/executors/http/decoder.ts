// Works out how a response body is compressed, and creates the streams that decompress it.
import type { Transform } from 'node:stream';
import zlib from 'node:zlib';
import type { RequestHeaders, ResponseHead } from '../../job/job.js';
import { headerText } from '../../servers/signals/header-values.js';

export const ACCEPTED_ENCODINGS = 'gzip, deflate, br';

/** zstd is available from Node 22.15. */
const newerZlib = zlib as { createZstdDecompress?(): Transform };
/**
 * The names of known compressions, decodable or not. Any other Content-Encoding is ignored, since servers also put
 * values like "utf-8" and "none" there.
 */
const COMPRESSION = /^(x-)?(gzip|deflate|br|zstd|compress|dcb|dcz|sdch|bzip2|xz|lzma|lz4|snappy|exi|pack200-gzip)$/;
const MAX_LAYERS = 5;

export function isDecodable(encoding: string): boolean {
  return (
    /^(x-)?gzip$|^deflate$|^br$/.test(encoding) || (encoding === 'zstd' && newerZlib.createZstdDecompress !== undefined)
  );
}

function namesIn(list: string | undefined): string[] {
  return (
    list
      ?.toLowerCase()
      .split(',')
      .map((item) => item.replace(/;.*/s, '').trim()) ?? []
  );
}

/**
 * Removes the encodings that can't be decoded from an `Accept-Encoding`, such as one copied from a browser. If no
 * encoding would be left, the header is returned unchanged.
 */
export function decodableOf(accepted: string): string {
  const names = namesIn(accepted);
  const kept = accepted
    .split(',')
    .filter((_, index) => isDecodable(names[index] ?? '') || !COMPRESSION.test(names[index] ?? ''));
  return kept.length > 0 ? kept.join(',').trim() : accepted;
}

/**
 * The compressions to undo, outermost first. If the request asked for no compression, only those in Transfer-Encoding
 * are undone, so that the user gets the content as it was sent.
 */
export function layersOf(response: ResponseHead['headers'], request: RequestHeaders): string[] {
  const content = headerText(response, 'content-encoding');
  const transfer = headerText(response, 'transfer-encoding');
  if (content === undefined && (transfer === undefined || transfer === 'chunked')) return [];
  // `q=0` means that the encoding is not accepted, so drop those entries.
  const accepted = (headerText(request, 'accept-encoding') ?? '').replace(/[^,]*;\s*q=0(\.0*)?\s*(,|$)/g, '');
  const wasAsked = namesIn(accepted).some((name) => name === '*' || COMPRESSION.test(name));
  return [...(wasAsked ? namesIn(content) : []), ...namesIn(transfer)]
    .filter((name) => COMPRESSION.test(name))
    .reverse();
}

/** An error message if these compressions can't be undone. */
export function decodingErrorFor(layers: readonly string[]): string | undefined {
  const unknown = layers.find((name) => !isDecodable(name));
  if (unknown)
    return `the body is packed with ${unknown}, which can't be unpacked here. For the bytes as they are, send Accept-Encoding: identity`;
  return layers.length > MAX_LAYERS ? `the body is packed ${layers.length} times over` : undefined;
}

/**
 * Creates the stream that undoes one compression. Some servers send "deflate" without its zlib wrapper. The body's
 * `firstByte` shows which it is: a wrapper has 8 in the low four bits.
 */
export function createDecoder(encoding: string, firstByte = 8): Transform {
  if (encoding === 'br') return zlib.createBrotliDecompress();
  if (encoding === 'zstd' && newerZlib.createZstdDecompress) return newerZlib.createZstdDecompress();
  if (encoding === 'deflate') return (firstByte & 0x0f) === 8 ? zlib.createInflate() : zlib.createInflateRaw();
  return zlib.createGunzip();
}
