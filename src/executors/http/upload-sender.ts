import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Attempt } from '../../job/attempt.js';
import type { RequestHeaders } from '../../job/job.js';
import type { Upload } from '../../job/upload.js';
import { checkFile, currentStats, isUnchanged } from '../../job/upload-file.js';
import { BadJobError } from '../../support/errors.js';
import { keepEarlyReply } from './early-reply.js';
import { encodeForm } from './multipart.js';
import { type Chunks, changedError, chunksOf, type Piece, sizeOf } from './upload-reader.js';

/** Sends an upload's body for one attempt, and fails the attempt unless all of it left, unchanged. */
export class UploadSender {
  /** The request's headers, with the body's length and type. */
  readonly headers: RequestHeaders;
  private readonly pieces: Piece[];
  private readonly chunks: Chunks;
  private unsentBytes: number;

  /** Returns a failed attempt if a file has gone while the job waited. */
  static prepare(upload: Upload, headers: RequestHeaders): UploadSender | Attempt {
    try {
      return new UploadSender(upload, headers);
    } catch (error) {
      if (!(error instanceof BadJobError)) throw error;
      return { error: error.message, fault: 'final', wasSent: false };
    }
  }

  private constructor({ source }: Upload, headers: RequestHeaders) {
    const form = Array.isArray(source) ? encodeForm(source, [headers['content-type']].flat()[0]) : undefined;
    const contents = form?.pieces ?? [source as { path: string }];
    this.pieces = contents.map((each) => (typeof each === 'string' ? Buffer.from(each) : checkFile(each.path)));
    this.unsentBytes = this.pieces.reduce((sum, piece) => sum + sizeOf(piece), 0);
    this.chunks = chunksOf(this.pieces, this.unsentBytes);
    this.headers = { ...headers, ...(form && { 'content-type': form.type }), 'content-length': `${this.unsentBytes}` };
  }

  /** undici takes any async iterable as a body, though its types name only streams. */
  open(connection: { socket: Socket | undefined }): Readable {
    return this.stream(connection) as unknown as Readable;
  }

  /** Closes the file that is being read, and returns the attempt. */
  conclude(attempt: Attempt): Attempt {
    this.chunks.return(undefined);
    // After a redirect that keeps the body, the whole upload is sent again.
    if (attempt.error !== undefined || attempt.redirect?.body) return attempt;
    const changed = this.pieces
      .flatMap((piece) => (Buffer.isBuffer(piece) ? [] : piece))
      .find((file) => !isUnchanged(file, currentStats(file.path)));
    const error =
      this.unsentBytes > 0
        ? `the server answered HTTP ${attempt.reply?.status} before the upload had ended, so it does not have all of it`
        : changed && changedError(changed).message;
    return error ? Object.assign(attempt, { error, fault: 'final', redirect: undefined }) : attempt;
  }

  private async *stream(connection: { socket: Socket | undefined }): AsyncGenerator<Buffer> {
    // This first runs when undici asks for the body, and so has connected.
    const { socket } = connection;
    if (socket) keepEarlyReply(socket);
    for (let next = this.chunks.next(); !next.done; ) {
      const chunk = next.value;
      const expected = (socket?.bytesWritten ?? 0) + chunk.length;
      this.unsentBytes -= chunk.length;
      yield chunk;
      // A fast socket never blocks, and other jobs and an early reply need their turn.
      if (this.unsentBytes > 0) await nextTurn();
      if (socket?.destroyed) return;
      // The chunk is free only if the socket shows that exactly its bytes have gone to the system.
      next = this.chunks.next(socket?.bytesWritten === expected && socket.writableLength === 0);
    }
  }
}
