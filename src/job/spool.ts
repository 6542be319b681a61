import { closeSync, createReadStream, openSync } from 'node:fs';
import { PartialFile } from '../support/partial-file.js';
import { writeAll } from '../support/write-all.js';

const MAX_IN_MEMORY = 1 << 20;
/** The memory limit for all spools together, since `--keep-order` may hold thousands. */
const MAX_IN_MEMORY_TOGETHER = 16 << 20;
const EXCERPT_BYTES = 64 << 10;
/** How much of each end of a spilled output stays in memory after `compact`. */
const SHORT_EXCERPT_BYTES = 1 << 10;

let bytesInMemory = 0;

/**
 * Buffers one output of one attempt, such as a response's body. It is kept in memory while it is small, and then spills
 * to a file.
 */
export class Spool {
  size = 0;
  lastByte: number | undefined;
  /** The file that holds the output, once it has spilled. */
  file: PartialFile | undefined;
  private chunks: Buffer[] = [];
  private heldBytes = 0;
  private descriptor: number | undefined;
  private head: Buffer | undefined;
  private tail: Buffer | undefined;

  /**
   * `target` is the file that the output will end up in, if any. A large output is then written next to it, and never
   * copied. If the output `isUnwanted`, only its start and end are kept, which is enough to recognise a refusal or an
   * error.
   */
  constructor(
    private readonly target?: string,
    private readonly isUnwanted = false,
  ) {}

  /** A spool that appends to a file which already has `size` bytes. */
  static of(file: PartialFile, size: number): Spool {
    closeSync(file.descriptor);
    return Object.assign(new Spool(), { file, size });
  }

  get path(): string | undefined {
    return this.file?.path;
  }

  /** Appends a chunk. It is synchronous, so a producer can't outrun the disk. Throws if the disk is full. */
  write(chunk: Buffer): void {
    if (chunk.length === 0) return;
    this.size += chunk.length;
    this.lastByte = chunk[chunk.length - 1];
    if (this.isUnwanted && this.heldBytes >= EXCERPT_BYTES) {
      this.keepTail(chunk);
    } else if (
      this.isUnwanted ||
      (!this.file && this.size <= MAX_IN_MEMORY && bytesInMemory < MAX_IN_MEMORY_TOGETHER)
    ) {
      this.chunks.push(chunk);
      this.heldBytes += chunk.length;
      bytesInMemory += chunk.length;
    } else {
      this.spill(chunk);
    }
  }

  /** Moves the output to a file, however small it is. */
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

  /** Closes the file's descriptor. A later `write` opens it again. */
  end(): void {
    const { descriptor } = this;
    this.descriptor = undefined;
    if (descriptor !== undefined) closeSync(descriptor);
  }

  /** The bytes in memory, or undefined if the output has spilled to a file. */
  get bytes(): Buffer | undefined {
    if (this.path !== undefined) return undefined;
    if (this.chunks.length !== 1) this.chunks = [Buffer.concat(this.chunks)];
    return this.chunks[0];
  }

  /** The text of a small output, or the start and the end of a large one. */
  excerpt(): string {
    return `${this.bytes ?? this.head ?? ''}${this.tail ? `\n${this.tail}` : ''}`;
  }

  /** Whether a short output in memory contains this text. It is cheaper than a regular expression on every response. */
  mentions(text: Buffer): boolean {
    return this.size <= EXCERPT_BYTES && (this.bytes?.includes(text) ?? false);
  }

  /**
   * Reduces memory use before the spool is held for long. Its chunks may be slices of larger buffers, so they are
   * copied.
   */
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
    // Keep the previous tail too, since the last line may come in several small writes.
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
