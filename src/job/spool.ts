import { closeSync, createReadStream, openSync } from 'node:fs';
import { PartialFile } from '../support/partial-file.js';
import { writeAll } from '../support/write-all.js';

const MOST_IN_MEMORY = 1 << 20;
/** For all spools together, as `--keep-order` may hold thousands. */
const MOST_IN_MEMORY_TOGETHER = 16 << 20;
const EXCERPT_BYTES = 64 << 10;
/** What stays in memory of an output that spilled because the others had used up the room. */
const SHORT_EXCERPT_BYTES = 1 << 10;

let bytesInMemory = 0;

/** One output of one attempt: in memory while it is small, and then in a file. */
export class Spool {
  size = 0;
  lastByte: number | undefined;
  /** The file that holds it, once it has spilled. */
  file: PartialFile | undefined;
  private chunks: Buffer[] = [];
  private heldBytes = 0;
  private descriptor: number | undefined;
  private head: Buffer | undefined;
  private tail: Buffer | undefined;

  /**
   * `target` is for an output that has a file to go to: a large one is written beside it, and never copied. Of one that
   * `isUnwanted`, only as much is kept as a refusal or an error shows in.
   */
  constructor(
    private readonly target?: string,
    private readonly isUnwanted = false,
  ) {}

  /** Goes on after the `size` bytes that a file has. */
  static of(file: PartialFile, size: number): Spool {
    closeSync(file.descriptor);
    return Object.assign(new Spool(), { file, size });
  }

  get path(): string | undefined {
    return this.file?.path;
  }

  /** Synchronous, so a producer can't outrun the disk. Throws if the disk is full. */
  write(chunk: Buffer): void {
    if (chunk.length === 0) return;
    this.size += chunk.length;
    this.lastByte = chunk[chunk.length - 1];
    if (this.isUnwanted && this.heldBytes >= EXCERPT_BYTES) {
      this.keepTail(chunk);
    } else if (
      this.isUnwanted ||
      (!this.file && this.size <= MOST_IN_MEMORY && bytesInMemory < MOST_IN_MEMORY_TOGETHER)
    ) {
      this.chunks.push(chunk);
      this.heldBytes += chunk.length;
      bytesInMemory += chunk.length;
    } else {
      this.spill(chunk);
    }
  }

  /** Moves it out of memory, however small it is. */
  toFile(): PartialFile {
    if (this.file) return this.file;
    this.file = new PartialFile(this.target);
    this.descriptor = this.file.descriptor;
    const start = Buffer.concat(this.chunks);
    this.release();
    this.head = Buffer.from(start.subarray(0, EXCERPT_BYTES));
    writeAll(this.descriptor, start);
    return this.file;
  }

  /** No more is written for now. */
  end(): void {
    const { descriptor } = this;
    this.descriptor = undefined;
    if (descriptor !== undefined) closeSync(descriptor);
  }

  /** All of it, if it has not spilled. */
  get bytes(): Buffer | undefined {
    if (this.path !== undefined) return undefined;
    if (this.chunks.length !== 1) this.chunks = [Buffer.concat(this.chunks)];
    return this.chunks[0];
  }

  /** The whole of a small output. Of a large one, its start and its end. */
  excerpt(): string {
    return `${this.bytes ?? this.head ?? ''}${this.tail ? `\n${this.tail}` : ''}`;
  }

  /** Whether a short output has this text in it. Cheaper than a regular expression on every response. */
  mentions(text: string): boolean {
    return this.size <= EXCERPT_BYTES && (this.bytes?.includes(text) ?? false);
  }

  /** Lets go of the larger buffers that its chunks may be slices of, before it is held for long. */
  compact(): void {
    const { bytes } = this;
    if (bytes && bytes.buffer.byteLength > bytes.length) {
      this.chunks = [Buffer.allocUnsafeSlow(bytes.length)];
      bytes.copy(this.chunks[0] as Buffer);
    }
    if (this.head) this.head = Buffer.from(this.head.subarray(0, SHORT_EXCERPT_BYTES));
    if (this.tail) this.tail = Buffer.from(this.tail.subarray(-SHORT_EXCERPT_BYTES));
  }

  async *read(): AsyncGenerator<Buffer> {
    if (this.path === undefined) yield* this.chunks;
    else yield* createReadStream(this.path, { highWaterMark: 1 << 18 });
  }

  discard(): void {
    this.end();
    this.release();
    this.file?.remove();
    this.file = undefined;
  }

  private spill(chunk: Buffer): void {
    if (this.file) {
      this.descriptor ??= openSync(this.file.path, 'a');
      writeAll(this.descriptor, chunk);
    } else {
      this.chunks.push(chunk);
      this.toFile();
    }
    this.keepTail(chunk);
  }

  private keepTail(chunk: Buffer): void {
    // A last line may come in several small writes.
    this.tail =
      chunk.length < SHORT_EXCERPT_BYTES && this.tail
        ? Buffer.concat([this.tail.subarray(-SHORT_EXCERPT_BYTES), chunk])
        : chunk;
  }

  private release(): void {
    bytesInMemory -= this.heldBytes;
    this.heldBytes = 0;
    this.chunks = [];
  }
}
