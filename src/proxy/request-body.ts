import type { IncomingMessage } from 'node:http';
import { PassThrough, type Readable } from 'node:stream';
import type { StreamedBody } from '../engine/job.js';

const MOST_KEPT_BYTES = 1 << 20;
const MOST_KEPT_TOGETHER = 64 << 20;
/** A body of unknown length that pauses for this long may be waiting for the response. */
const STREAM_PAUSE_MS = 50;

let keptBytes = 0;

/** A client's body. A small one is read ahead and kept, so that it can be sent again. */
export class RequestBody implements StreamedBody {
  private chunks: Buffer[] = [];
  private size = 0;
  private isWhole = false;
  /** Whether the proxy is waiting for the client, and not the other way round. */
  isWanted = false;

  constructor(private readonly request: IncomingMessage) {}

  static of(request: IncomingMessage): RequestBody | undefined {
    const { headers } = request;
    return headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0
      ? new RequestBody(request)
      : undefined;
  }

  get replayable(): boolean {
    return this.isWhole;
  }

  readAhead(): Promise<void> {
    const { request } = this;
    const length = request.headers['content-length'];
    if (Number(length) > MOST_KEPT_BYTES || keptBytes > MOST_KEPT_TOGETHER) return Promise.resolve();
    this.isWanted = true;
    return new Promise((resolve) => {
      const stop = (): void => {
        clearTimeout(pause);
        request.off('data', keep).off('end', stop).off('close', stop).pause();
        this.isWhole = request.readableEnded;
        this.isWanted = false;
        resolve();
      };
      const keep = (chunk: Buffer): void => {
        this.chunks.push(chunk);
        this.size += chunk.length;
        keptBytes += chunk.length;
        pause?.refresh();
        if (this.size > MOST_KEPT_BYTES || keptBytes > MOST_KEPT_TOGETHER) stop();
      };
      const pause = length === undefined ? setTimeout(stop, STREAM_PAUSE_MS) : undefined;
      request.on('data', keep).on('end', stop).on('close', stop);
    });
  }

  open(): Buffer | Readable {
    if (this.isWhole) return Buffer.concat(this.chunks);
    this.isWanted = true;
    // undici destroys the stream that it is given, and the client must still get its answer.
    const copy = new PassThrough();
    for (const chunk of this.chunks) copy.write(chunk);
    this.request.once('close', () => this.request.complete || copy.destroy(new Error('the client has gone')));
    copy.on('error', () => undefined).once('close', () => this.request.unpipe(copy).resume());
    return this.request.pipe(copy);
  }

  release(): void {
    keptBytes -= this.size;
    [this.size, this.chunks] = [0, []];
  }
}
