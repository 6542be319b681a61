import { closeSync, openSync, readSync, rmSync, statSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { Spool } from '../../job/spool.js';
import type { Gauge, Transfer } from '../../job/transfer.js';
import type { Cancel, Clock } from '../../support/clock.js';
import { type Leftover, PartialFile } from '../../support/partial-file.js';
import { checkPart, headLines, markLine, type Source } from './part-note.js';

/** A kill loses no more than this many bytes, or this long a time, of a download. */
const MARK_BYTES = 1 << 20;
const MARK_MS = 200;

export interface PartOptions {
  clock: Clock;
  transfer: Transfer;
  /** `--resume`: a part outlives the run. */
  keepsParts?: boolean;
}

/** As much of a body as has come, on its way to a file. One with a `source` can be gone on with. */
export class Part implements Gauge {
  private checksum = 0;
  private markedSize = 0;
  private cancelMark: Cancel | undefined;
  /** What went wrong in a timer, where nobody could be told. */
  private lateError: unknown;

  constructor(
    private readonly options: PartOptions,
    readonly spool: Spool,
    readonly source: Source | undefined,
    public total: number | undefined,
  ) {
    options.transfer.begin(this);
  }

  /** What an earlier run left, less any tail that is not as it was written. What can't be used is removed. */
  static async recover(options: PartOptions, target: string, leftover: Leftover): Promise<Part | undefined> {
    let part: Part | undefined;
    try {
      const found = await checkPart(leftover.path, leftover.notePath);
      if (found) {
        const { source, mark } = found;
        const file = new PartialFile(target, undefined, mark.size);
        part = new Part(options, Spool.of(file, mark.size), source, source.total);
        part.checksum = mark.checksum;
        part.mark();
        return part;
      }
    } catch {
      part?.discard();
    }
    for (const path of [leftover.notePath, leftover.path]) rmSync(path, { force: true });
    return undefined;
  }

  get size(): number {
    return this.spool.size;
  }

  /** False if it was removed or written to while its job waited. */
  get isIntact(): boolean {
    const { file } = this.spool;
    return file?.isOurs === true && statSync(file.path).size === this.size;
  }

  write(chunk: Buffer): void {
    if (this.lateError) throw this.lateError;
    const { clock, transfer, keepsParts } = this.options;
    this.spool.write(chunk);
    transfer.onBytes?.(chunk.length);
    if (!keepsParts || !this.source) return;
    this.checksum = crc32(chunk, this.checksum);
    if (this.size - this.markedSize >= MARK_BYTES) this.mark();
    else this.cancelMark ??= clock.at(clock.now() + MARK_MS, () => this.markLate(), { background: true });
  }

  /** Whether these are the bytes that it has at `position`. */
  has(bytes: Buffer, position: number): boolean {
    const stored = Buffer.alloc(bytes.length);
    const descriptor = openSync(this.spool.toFile().path, 'r');
    try {
      return readSync(descriptor, stored, 0, stored.length, position) === stored.length && stored.equals(bytes);
    } finally {
      closeSync(descriptor);
    }
  }

  /** Until the next attempt it takes no memory and no descriptor. */
  setAside(): void {
    if (this.lateError) throw this.lateError;
    this.spool.toFile();
    if (this.options.keepsParts) this.mark();
    this.spool.end();
  }

  /** Gives up its bytes, to whoever is to store or discard them. */
  handOver(isWhole: boolean): Spool {
    this.cancelMark?.();
    this.options.transfer.end(this, isWhole);
    this.spool.end();
    if (isWhole && this.lateError) throw this.lateError;
    return this.spool;
  }

  discard(): void {
    this.handOver(false).discard();
  }

  private mark(): void {
    const { source, size, checksum } = this;
    this.cancelMark?.();
    this.cancelMark = undefined;
    if (!source || size === this.markedSize) return;
    const file = this.spool.toFile();
    if (this.markedSize === 0) file.beginNote(headLines(source) + markLine({ size, checksum }));
    else file.addToNote(markLine({ size, checksum }));
    this.markedSize = size;
  }

  private markLate(): void {
    try {
      this.mark();
    } catch (error) {
      this.lateError = error;
    }
  }
}
