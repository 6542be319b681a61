import { fstatSync } from 'node:fs';
import type { Writable } from 'node:stream';
import { causeOf, codeOf, FatalError, OutputClosed } from '../support/errors.js';
import { writeAll } from '../support/write-all.js';

export type Part = string | Buffer | AsyncIterable<string | Buffer>;
export type OutputStream = Writable & { fd: number; isTTY?: boolean; columns?: number };

export interface ChannelWatcher {
  beforeWrite(): void;
  /** Everything has been written. */
  afterWrite(): void;
}

const MOST_QUEUED_BYTES = 256 << 10;

/** Writes to stdout or stderr in order. What comes in one turn of the event loop leaves in one write. */
export class Channel {
  watcher: ChannelWatcher | undefined;
  /** Nothing more is written after this. */
  error: Error | undefined;
  private queue: Part[] = [];
  private queuedBytes = 0;
  private waiting: Array<() => void> = [];
  private isWriting = false;
  /** Whether all that has been given to `write` ends a line. */
  atLineStart = true;
  readonly isFile: boolean;

  constructor(
    readonly stream: OutputStream,
    private readonly name: string,
    private readonly onError: (error: Error) => void,
  ) {
    this.isFile = fstatSync(stream.fd).isFile();
    // The callback of the write that failed reports it.
    stream.on('error', () => undefined);
  }

  get isBackedUp(): boolean {
    return this.queuedBytes > MOST_QUEUED_BYTES;
  }

  /** Nothing comes between what is written in one synchronous stretch. */
  write(part: Part): void {
    if (this.error) return;
    this.queue.push(part);
    const last =
      typeof part === 'string' ? part.charCodeAt(part.length - 1) : Buffer.isBuffer(part) ? part.at(-1) : 0x0a;
    this.atLineStart = last === 0x0a;
    this.queuedBytes += typeof part === 'string' || Buffer.isBuffer(part) ? part.length : MOST_QUEUED_BYTES + 1;
    if (this.isWriting) return;
    this.isWriting = true;
    setImmediate(() => void this.drain());
  }

  /** Resolves when all that was written so far has left, or has failed to. */
  flushed(): Promise<void> {
    return this.isWriting ? new Promise((resolve) => this.waiting.push(resolve)) : Promise.resolve();
  }

  private async drain(): Promise<void> {
    while (this.queue.length > 0 || this.waiting.length > 0) {
      const { queue, waiting, queuedBytes } = this;
      [this.queue, this.waiting] = [[], []];
      try {
        if (queue.length > 0 && !this.error) await this.send(queue);
      } catch (error) {
        const isClosed = ['EPIPE', 'ECONNRESET', 'ERR_STREAM_DESTROYED'].includes(codeOf(error) ?? '');
        this.error = isClosed
          ? new OutputClosed()
          : new FatalError(`can't write to ${this.name}: ${causeOf(error)}. Free some space, or send it elsewhere.`);
        this.onError(this.error);
      }
      this.queuedBytes -= queuedBytes;
      for (const resolve of waiting) resolve();
    }
    this.isWriting = false;
    this.watcher?.afterWrite();
  }

  private async send(parts: readonly Part[]): Promise<void> {
    this.watcher?.beforeWrite();
    let small: Buffer[] = [];
    for (const part of parts) {
      if (typeof part === 'string' || Buffer.isBuffer(part)) {
        small.push(typeof part === 'string' ? Buffer.from(part) : part);
        continue;
      }
      await this.put(Buffer.concat(small));
      small = [];
      for await (const chunk of part) await this.put(typeof chunk === 'string' ? Buffer.from(chunk) : chunk);
    }
    await this.put(Buffer.concat(small));
  }

  private async put(bytes: Buffer): Promise<void> {
    if (bytes.length === 0) return;
    if (this.queue.length === 0) this.atLineStart = bytes.at(-1) === 0x0a;
    // Node's stream for a file takes a short write, as on a full disk, for a whole one.
    if (this.isFile) writeAll(this.stream.fd, bytes);
    else
      await new Promise<void>((resolve, reject) =>
        this.stream.write(bytes, (error) => (error ? reject(error) : resolve())),
      );
  }
}
