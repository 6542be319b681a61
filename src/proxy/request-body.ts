import { readFileSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { PassThrough, Readable } from 'node:stream';
import type { StreamedBody } from '../job/job.js';
import { Spool } from '../job/spool.js';

/** Only a body up to this size is sent again for a retry. */
const MAX_REPLAYED_BYTES = 1 << 20;
/** Reading ahead stops at this size for one body, and at the next constant's size for all waiting requests together. */
const MAX_KEPT_BYTES = 64 << 20;
const MAX_KEPT_TOGETHER = 1 << 30;
/** A body of unknown length that pauses for this long may be waiting for the response. */
const STREAM_PAUSE_MS = 50;

let keptBytes = 0;

/**
 * The body of a client's request. It is read and kept while the request waits, because the client's hanging up can be
 * noticed only after the last byte has been read. A small body that came whole can be sent more than once.
 */
export class RequestBody implements StreamedBody {
  private readonly kept = new Spool();
  private isWhole = false;
  private isKeeping = true;
  private onProgress: (() => void) | undefined;

  private constructor(private readonly request: IncomingMessage) {
    request.on('data', this.keep).once('end', () => {
      this.isWhole = this.isKeeping;
      this.stopKeeping();
    });
  }

  static of(request: IncomingMessage): RequestBody | undefined {
    const { headers } = request;
    return headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0
      ? new RequestBody(request)
      : undefined;
  }

  get replayable(): boolean {
    return this.isWhole && this.kept.size <= MAX_REPLAYED_BYTES;
  }

  /** Resolves when the body is whole, or has shown that it is large or a stream. */
  arrival(): Promise<void> {
    const length = this.request.headers['content-length'];
    if (Number(length) > MAX_REPLAYED_BYTES) return Promise.resolve();
    return new Promise((resolve) => {
      const pause = length === undefined ? setTimeout(resolve, STREAM_PAUSE_MS) : undefined;
      this.onProgress = (): void => {
        if (this.isKeeping && this.kept.size <= MAX_REPLAYED_BYTES) return void pause?.refresh();
        clearTimeout(pause);
        resolve();
      };
    });
  }

  /** Resolves when the body has come, or as much of it as is kept. */
  whole(): Promise<void> {
    return new Promise((resolve) => {
      this.onProgress = (): void => void (this.isKeeping || resolve());
      this.onProgress();
    });
  }

  peek(): Buffer | undefined {
    const { kept, isWhole } = this;
    return isWhole ? (kept.bytes ?? readFileSync(kept.path as string)) : undefined;
  }

  /** The body to send upstream: the part that was kept, followed by the rest as the client sends it. */
  open(): Buffer | Readable {
    const { request, kept, isWhole } = this;
    this.stopKeeping();
    if (isWhole && kept.bytes) return kept.bytes;
    // undici gets a copy, because it destroys the stream that it is given, and the client must still be answered.
    const copy = new PassThrough().on('error', () => undefined);
    request.once('close', () => request.complete || copy.destroy(new Error('the client has gone')));
    copy.once('close', () => request.unpipe(copy).resume());
    Readable.from(kept.read())
      .on('error', (error) => copy.destroy(error))
      .once('end', () => copy.destroyed || request.pipe(copy))
      .pipe(copy, { end: false });
    return copy;
  }

  release(): void {
    this.stopKeeping();
    keptBytes -= this.kept.size;
    this.kept.discard();
    this.request.resume();
  }

  private readonly keep = (chunk: Buffer): void => {
    keptBytes += chunk.length;
    try {
      this.kept.write(chunk);
    } catch {
      this.request.destroy();
    }
    if (this.kept.size > MAX_KEPT_BYTES || keptBytes > MAX_KEPT_TOGETHER) this.stopKeeping();
    this.onProgress?.();
  };

  private stopKeeping(): void {
    if (!this.isKeeping) return;
    this.isKeeping = false;
    this.request.off('data', this.keep).pause();
    this.kept.end();
    this.onProgress?.();
  }
}
