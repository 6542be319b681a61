import type { Socket } from 'node:net';
import { Readable } from 'node:stream';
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

  /** The stream reads nothing ahead, so a chunk counts as sent only when the connection asks for it. */
  open(connection: { socket: Socket | undefined }): Readable {
    let writtenAfterChunk: number | undefined;
    const pushNext = (): void => {
      const { socket } = connection;
      if (body.destroyed || socket?.destroyed) return;
      if (socket) keepEarlyReply(socket);
      // The last chunk is free only if exactly its bytes have gone to the system, and no buffer holds any.
      const isFree = socket?.writableLength === 0 && socket.bytesWritten === writtenAfterChunk;
      try {
        const { value: chunk } = this.chunks.next(isFree && body.readableLength === 0);
        this.unsentBytes -= chunk?.length ?? 0;
        writtenAfterChunk = (socket?.bytesWritten ?? 0) + (chunk?.length ?? 0);
        body.push(chunk ?? null);
      } catch (error) {
        body.destroy(error as Error);
      }
    };
    // A fast socket never blocks, so let other jobs and an early reply have their turn between chunks.
    const read = (): void =>
      writtenAfterChunk === undefined || this.unsentBytes === 0 ? pushNext() : void setImmediate(pushNext);
    const body = new Readable({ highWaterMark: 0, read });
    return body;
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
}
