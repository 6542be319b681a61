// The format of the note that `--resume` keeps beside a partial download: a version line, a line of JSON that
// identifies the file, and then a checkpoint line (size and CRC-32) for each stretch written. Nothing is synced to
// disk. Instead, the checksums show how much of the file survived a crash.
import { createReadStream } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { type FileVersion, isValidator } from './ranges.js';

const FIRST_LINE = 'throttle-part 1';

/** Identifies what a partial file is a part of. Stored as JSON: don't rename fields. */
export interface PartSource extends FileVersion {
  /** Digests of the original request, and of the URL that answered it after any redirects. */
  request: string;
  address: string;
  total?: number;
}

/** The CRC-32 of a partial file's first `size` bytes. */
export interface Checkpoint {
  size: number;
  checksum: number;
}

export function headLines(source: PartSource): string {
  return `${FIRST_LINE}\n${JSON.stringify(source)}\n`;
}

export function checkpointLine({ size, checksum }: Checkpoint): string {
  return `${size} ${checksum}\n`;
}

function sourceIn(line: string): PartSource | undefined {
  const { by, validator, encoding, request, address, total } = JSON.parse(line);
  const isValid =
    (by === 'etag' || by === 'last-modified') &&
    isValidator(validator) &&
    [encoding, request, address].every((field) => typeof field === 'string') &&
    (total === undefined || Number.isSafeInteger(total));
  return isValid ? { by, validator, encoding, request, address, total } : undefined;
}

async function lastValidCheckpoint(
  partPath: string,
  checkpoints: readonly Checkpoint[],
): Promise<Checkpoint | undefined> {
  let [size, checksum, passed] = [0, 0, 0];
  for await (let chunk of createReadStream(partPath, { highWaterMark: 1 << 20 })) {
    while (chunk.length > 0) {
      const next = checkpoints[passed];
      if (!next || next.size <= size) return checkpoints[passed - 1];
      const stretch: Buffer = chunk.subarray(0, next.size - size);
      chunk = chunk.subarray(stretch.length);
      size += stretch.length;
      checksum = crc32(stretch, checksum);
      if (size === next.size && checksum === next.checksum) passed += 1;
    }
  }
  return checkpoints[passed - 1];
}

/**
 * Finds the last checkpoint up to which a partial file is intact. Returns undefined if there is none or the note has
 * another version. Throws if the files can't be read or parsed.
 */
export async function checkPart(
  partPath: string,
  notePath: string,
): Promise<{ source: PartSource; checkpoint: Checkpoint } | undefined> {
  const [first, second = '', ...rest] = (await readFile(notePath, 'utf8')).split('\n');
  const source = first === FIRST_LINE ? sourceIn(second) : undefined;
  if (!source) return undefined;
  const checkpoints = rest.flatMap((line): Checkpoint[] => {
    const [, size, checksum] = /^(\d+) (\d+)$/.exec(line) ?? [];
    return size === undefined ? [] : [{ size: Number(size), checksum: Number(checksum) }];
  });
  const checkpoint = await lastValidCheckpoint(partPath, checkpoints);
  return checkpoint && checkpoint.size <= (source.total ?? checkpoint.size) ? { source, checkpoint } : undefined;
}
