import { fstatSync, openSync, readSync } from 'node:fs';
import { crc32 } from 'node:zlib';

/** An edit anywhere before these last bytes moves them, unless it keeps the length. */
const CHECKED_BYTES = 64;

/** Marks how far the file that stdout goes to has been written, in a way that shows whether it was edited since. */
export class OutputEnd {
  private readonly tail = Buffer.alloc(CHECKED_BYTES);

  private constructor(private readonly reader: number) {}

  /** Nothing if the file can't be read back. The shell opened it for writing only. */
  static of(stdout: number): OutputEnd | undefined {
    try {
      const end = new OutputEnd(openSync(`/dev/fd/${stdout}`, 'r'));
      // On macOS that gives the same descriptor, which still can't be read.
      readSync(end.reader, end.tail, { position: 0 });
      return end;
    } catch {
      return undefined;
    }
  }

  /** `INODE:SIZE:CHECKSUM`, for the file as it is, or as it was at that size. */
  mark(size?: number): string {
    const { ino, size: now } = fstatSync(this.reader);
    const position = Math.max(0, (size ?? now) - CHECKED_BYTES);
    const length = readSync(this.reader, this.tail, { position, length: (size ?? now) - position });
    return `${BigInt(ino)}:${size ?? now}:${crc32(this.tail.subarray(0, length))}`;
  }

  sizeIfUnchanged(mark: string): number | undefined {
    const size = Number(mark.split(':')[1]);
    return size <= fstatSync(this.reader).size && this.mark(size) === mark ? size : undefined;
  }
}
