// Reads the body of an upload. The reads are synchronous, so that the request leaves at the time of its permit.
import { closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { currentStats, isUnchanged, type UploadFile, uploadError } from '../../job/upload-file.js';
import { isOutOfResources } from '../../support/descriptors.js';
import { BadJobError, causeOf } from '../../support/errors.js';

export type Piece = Buffer | UploadFile;
/** Pass true to `next` if nothing holds the last chunk any more. Reusing its memory makes a fast upload faster. */
export type Chunks = Generator<Buffer, undefined, boolean>;

/**
 * Large chunks are faster, but only the end of a chunk restarts the silence timeout. So chunks grow only while the
 * socket takes each within `FAST_MS`.
 */
const CHUNK_BYTES = 64 << 10;
const MAX_CHUNK_BYTES = 1 << 20;
const FAST_MS = 20;

export function sizeOf(piece: Piece): number {
  return Buffer.isBuffer(piece) ? piece.length : Number(piece.stats.size);
}

export function changedError({ path }: UploadFile): BadJobError {
  return uploadError(path, 'it changed while it was being sent. Send it again when nothing writes to it.');
}

/** Checks the file before it yields the last chunk, so a server never gets a whole body that mixes two versions. */
function* chunksOfFile(file: UploadFile): Chunks {
  let fd: number | undefined;
  try {
    // If a pipe has taken the file's place, a blocking open would hang the run.
    fd = openSync(file.path, constants.O_RDONLY | constants.O_NONBLOCK);
    let left = sizeOf(file);
    let size = CHUNK_BYTES;
    let spare: Buffer | undefined;
    do {
      // One byte more than is left shows a file that is longer than its size says, as those in /proc are.
      const wanted = left > size ? size : left + 1;
      const chunk = spare?.length === wanted ? spare : Buffer.allocUnsafe(wanted);
      const length = readSync(fd, chunk);
      if (length > left || (length === 0 && left > 0)) throw changedError(file);
      left -= length;
      const versions = left === 0 ? [fstatSync(fd, { bigint: true }), currentStats(file.path)] : [];
      if (!versions.every((now) => isUnchanged(file, now))) throw changedError(file);
      const offeredAt = performance.now();
      spare = (yield chunk.subarray(0, length)) ? chunk : undefined;
      size = performance.now() - offeredAt < FAST_MS ? Math.min(2 * size, MAX_CHUNK_BYTES) : CHUNK_BYTES;
    } while (left > 0);
  } catch (error) {
    throw error instanceof BadJobError || isOutOfResources(error) ? error : uploadError(file.path, causeOf(error));
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

function* chunksOfText(bytes: Buffer): Chunks {
  for (let start = 0; start < bytes.length; start += CHUNK_BYTES) yield bytes.subarray(start, start + CHUNK_BYTES);
}

function* chunksOfAll(pieces: readonly Piece[]): Chunks {
  for (const piece of pieces) yield* Buffer.isBuffer(piece) ? chunksOfText(piece) : chunksOfFile(piece);
}

/** At most one file is open at a time. A small body is one chunk, so that it has left before any reply can come. */
export function* chunksOf(pieces: readonly Piece[], size: number): Chunks {
  if (size > CHUNK_BYTES) yield* chunksOfAll(pieces);
  else yield Buffer.concat(Array.from(chunksOfAll(pieces)));
}
