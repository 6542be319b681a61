import { fstatSync } from 'node:fs';
import type { Writable } from 'node:stream';
import { causeOf, codeOf, FatalError, OutputClosed } from '../support/errors.js';
import { writeAll } from '../support/write-all.js';

/** A piece of output. An async iterable is streamed, so that a large output need not be in memory. */
export type OutputChunk = string | Buffer | AsyncIterable<string | Buffer>;
export type OutputStream = Writable & { fd: number; isTTY?: boolean; columns?: number };

/** Notified around a channel's writes, so that the meter can get out of the way of other output. */
export interface ChannelWatcher {
  beforeWrite(): void;
  /** Called when the queue is empty again. */
  afterWrite(): void;
}

const MAX_QUEUED_BYTES = 256 << 10;

/** An ordered write queue for stdout or stderr. The writes of one event loop iteration are combined into one. */
export class Channel {
  watcher: ChannelWatcher | undefined;
  /** The first write error. Once it is set, all further output is dropped. */
  error: Error | undefined;
  private queue: OutputChunk[] = [];
  private queuedBytes = 0;
  private waiting: Array<() => void> = [];
  private isWriting = false;
  /** Whether the output queued so far ends with a newline. */
  atLineStart = true;
  readonly isFile: boolean;
  private stream: OutputStream | undefined;

  /** `open` is called at the first write. Node's streams are slow to load, and a run may print nothing. */
  constructor(
    private readonly descriptor: number,
    private readonly open: () => OutputStream,
    private readonly name: string,
    private readonly onError: (error: Error) => void,
  ) {
    this.isFile = fstatSync(descriptor).isFile();
  }

  private get opened(): OutputStream {
    // Errors are reported through the callback of the write that failed.
    this.stream ??= this.open().on('error', () => undefined);
    return this.stream;
  }

  get isBackedUp(): boolean {
    return this.queuedBytes > MAX_QUEUED_BYTES;
  }

  /** Queues output. Parts that are queued in one synchronous run of code stay together. */
  write(part: OutputChunk): void {
    if (this.error) return;
    this.queue.push(part);
    const last =
      typeof part === 'string' ? part.charCodeAt(part.length - 1) : Buffer.isBuffer(part) ? part.at(-1) : 0x0a;
    this.atLineStart = last === 0x0a;
    this.queuedBytes += typeof part === 'string' || Buffer.isBuffer(part) ? part.length : MAX_QUEUED_BYTES + 1;
    if (this.isWriting) return;
    this.isWriting = true;
    setImmediate(() => void this.drain());
  }

  /** Resolves when everything queued so far has been written, or has failed. */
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

  private async send(parts: readonly OutputChunk[]): Promise<void> {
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
    // Write to files directly: Node's file stream treats a short write, as on a full disk, as complete.
    if (this.isFile) writeAll(this.descriptor, bytes);
    else
      await new Promise<void>((resolve, reject) =>
        this.opened.write(bytes, (error) => (error ? reject(error) : resolve())),
      );
  }
}
