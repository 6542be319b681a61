import { fstatSync, openSync, readSync } from 'node:fs';
import { crc32 } from 'node:zlib';

/**
 * Only this many final bytes are checksummed. An edit further up the file is still noticed, because it moves these
 * bytes, unless it keeps the file's length.
 */
const CHECKED_BYTES = 64;

/**
 * Makes checkpoints of the file that stdout is redirected to. A checkpoint records the file's length, and shows whether
 * the file has been edited since.
 */
export class OutputCheckpointer {
  private readonly tail = Buffer.alloc(CHECKED_BYTES);

  private constructor(private readonly reader: number) {}

  /** Reopens stdout's file for reading, as the shell opened it write-only. Undefined if that is not possible. */
  static of(stdout: number): OutputCheckpointer | undefined {
    try {
      const end = new OutputCheckpointer(openSync(`/dev/fd/${stdout}`, 'r'));
      // Test a read: on macOS, opening /dev/fd duplicates the descriptor, which is still write-only.
      readSync(end.reader, end.tail, { position: 0 });
      return end;
    } catch {
      return undefined;
    }
  }

  /** Returns `INODE:SIZE:CHECKSUM` for the whole file, or for its first `size` bytes. */
  checkpoint(size?: number): string {
    const { ino, size: now } = fstatSync(this.reader);
    const position = Math.max(0, (size ?? now) - CHECKED_BYTES);
    const length = readSync(this.reader, this.tail, { position, length: (size ?? now) - position });
    return `${BigInt(ino)}:${size ?? now}:${crc32(this.tail.subarray(0, length))}`;
  }

  sizeIfUnchanged(mark: string): number | undefined {
    const size = Number(mark.split(':')[1]);
    return size <= fstatSync(this.reader).size && this.checkpoint(size) === mark ? size : undefined;
  }
}
