import { closeSync, openSync, readSync, rmSync, statSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import type { ByteProgress, DownloadTotals } from '../../job/download-totals.js';
import { Spool } from '../../job/spool.js';
import type { Cancel, Clock } from '../../support/clock.js';
import { type Leftover, PartialFile } from '../../support/partial-file.js';
import { checkPart, checkpointLine, headLines, type PartSource } from './part-note.js';

/** A checkpoint is written after this many bytes or this long, which bounds how much of a download a kill loses. */
const CHECKPOINT_BYTES = 1 << 20;
const CHECKPOINT_MS = 200;

export interface PartOptions {
  clock: Clock;
  transfer: DownloadTotals;
  /** True with `--resume`: partial files are kept for a later run. */
  keepsParts?: boolean;
}

/**
 * The bytes of a download received so far. It can be resumed only if it has a `source`. With `--resume`, checkpoints
 * are written to a note beside the file, so that a later run can resume it too.
 */
export class PartialDownload implements ByteProgress {
  private checksum = 0;
  private checkpointedSize = 0;
  private cancelCheckpoint: Cancel | undefined;
  /** An error from a checkpoint written by the timer, which had no caller to throw to. It is thrown later. */
  private timerError: unknown;

  constructor(
    private readonly options: PartOptions,
    readonly spool: Spool,
    readonly source: PartSource | undefined,
    public total: number | undefined,
  ) {
    options.transfer.begin(this);
  }

  /** Loads an earlier run's partial file, without any tail that fails its checksum. Unusable files are removed. */
  static async recover(options: PartOptions, target: string, leftover: Leftover): Promise<PartialDownload | undefined> {
    let part: PartialDownload | undefined;
    try {
      const found = await checkPart(leftover.path, leftover.notePath);
      if (found) {
        const { source, checkpoint } = found;
        const file = new PartialFile(target, undefined, checkpoint.size);
        part = new PartialDownload(options, Spool.of(file, checkpoint.size), source, source.total);
        part.checksum = checkpoint.checksum;
        part.checkpoint();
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

  /** False if the file was removed or changed while its job waited. */
  get isIntact(): boolean {
    const { file } = this.spool;
    return file?.isOurs === true && statSync(file.path).size === this.size;
  }

  write(chunk: Buffer): void {
    if (this.timerError) throw this.timerError;
    const { clock, transfer, keepsParts } = this.options;
    this.spool.write(chunk);
    transfer.onBytes?.(chunk.length);
    if (!keepsParts || !this.source) return;
    this.checksum = crc32(chunk, this.checksum);
    if (this.size - this.checkpointedSize >= CHECKPOINT_BYTES) this.checkpoint();
    else
      this.cancelCheckpoint ??= clock.at(clock.now() + CHECKPOINT_MS, () => this.checkpointFromTimer(), {
        background: true,
      });
  }

  /** Whether the file has exactly these bytes at `position`. */
  has(bytes: Buffer, position: number): boolean {
    const stored = Buffer.alloc(bytes.length);
    const descriptor = openSync(this.spool.toFile().path, 'r');
    try {
      return readSync(descriptor, stored, 0, stored.length, position) === stored.length && stored.equals(bytes);
    } finally {
      closeSync(descriptor);
    }
  }

  /** Writes everything to disk and closes the file, so that it holds no memory or descriptor until the next attempt. */
  suspend(): void {
    if (this.timerError) throw this.timerError;
    this.spool.toFile();
    if (this.options.keepsParts) this.checkpoint();
    this.spool.end();
  }

  /** Ends the transfer and returns its bytes. The caller must store or discard them. */
  handOver(isWhole: boolean): Spool {
    this.cancelCheckpoint?.();
    this.options.transfer.end(this, isWhole);
    this.spool.end();
    if (isWhole && this.timerError) throw this.timerError;
    return this.spool;
  }

  discard(): void {
    this.handOver(false).discard();
  }

  private checkpoint(): void {
    const { source, size, checksum } = this;
    this.cancelCheckpoint?.();
    this.cancelCheckpoint = undefined;
    if (!source || size === this.checkpointedSize) return;
    const file = this.spool.toFile();
    if (this.checkpointedSize === 0) file.beginNote(headLines(source) + checkpointLine({ size, checksum }));
    else file.addToNote(checkpointLine({ size, checksum }));
    this.checkpointedSize = size;
  }

  private checkpointFromTimer(): void {
    try {
      this.checkpoint();
    } catch (error) {
      this.timerError = error;
    }
  }
}
