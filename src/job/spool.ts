import { closeSync, createReadStream, openSync, rmSync } from 'node:fs';
import { causeOf, FatalError } from '../support/errors.js';
import { scratchPath } from '../support/scratch.js';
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
  path: string | undefined;
  private chunks: Buffer[] = [];
  private heldBytes = 0;
  private descriptor: number | undefined;
  private head: Buffer | undefined;
  private tail: Buffer | undefined;

  /** `spillPath` is for an output that has a file to go to: a large one is written beside it, and never copied. */
  constructor(private readonly spillPath: () => string = scratchPath) {}

  /** Synchronous, so a producer can't outrun the disk. Throws a `FatalError` if the disk is full. */
  write(chunk: Buffer): void {
    if (chunk.length === 0) return;
    this.size += chunk.length;
    this.lastByte = chunk[chunk.length - 1];
    if (this.path === undefined && this.size <= MOST_IN_MEMORY && bytesInMemory < MOST_IN_MEMORY_TOGETHER) {
      this.chunks.push(chunk);
      this.heldBytes += chunk.length;
      bytesInMemory += chunk.length;
      return;
    }
    try {
      this.spill(chunk);
    } catch (error) {
      if (error instanceof FatalError) throw error;
      throw new FatalError(
        `can't write a job's output to ${this.path ?? 'a temporary file'}: ${causeOf(error)}. Free some space, or set TMPDIR.`,
      );
    }
  }

  /** No more is written for now. */
  end(): void {
    if (this.descriptor !== undefined) closeSync(this.descriptor);
    this.descriptor = undefined;
  }

  /** All of it, if it has not spilled. */
  get bytes(): Buffer | undefined {
    if (this.path !== undefined) return undefined;
    if (this.chunks.length !== 1) this.chunks = [Buffer.concat(this.chunks)];
    return this.chunks[0];
  }

  /** The whole of a small output. Of a large one, its start and its end. */
  excerpt(): string {
    return this.bytes?.toString() ?? `${this.head}\n${this.tail ?? ''}`;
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
    if (this.path !== undefined) rmSync(this.path, { force: true });
    this.path = undefined;
  }

  private spill(chunk: Buffer): void {
    if (this.path === undefined) {
      this.path = this.spillPath();
      const start = Buffer.concat([...this.chunks, chunk]);
      this.release();
      this.head = Buffer.from(start.subarray(0, EXCERPT_BYTES));
      this.descriptor = openSync(this.path, 'w');
      writeAll(this.descriptor, start);
    } else {
      this.descriptor ??= openSync(this.path, 'a');
      writeAll(this.descriptor, chunk);
    }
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
