// What lies beside a part under `--resume`: a line with the version, a line of JSON that says what it is a part of,
// and then a line for each stretch of it that was written. Nothing is synced: the checksums show what reached the disk.
import { createReadStream } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { type Edition, isValidator } from './ranges.js';

const FIRST_LINE = 'throttle-part 1';

export interface Source extends Edition {
  /** Digests of the request as it was listed, and of the URL that answered it. */
  request: string;
  address: string;
  total?: number;
}

/** The CRC-32 of a part's first `size` bytes. */
export interface Mark {
  size: number;
  checksum: number;
}

export function headLines(source: Source): string {
  return `${FIRST_LINE}\n${JSON.stringify(source)}\n`;
}

export function markLine({ size, checksum }: Mark): string {
  return `${size} ${checksum}\n`;
}

function sourceIn(line: string): Source | undefined {
  const { by, validator, encoding, request, address, total } = JSON.parse(line);
  const isSound =
    (by === 'etag' || by === 'last-modified') &&
    isValidator(validator) &&
    [encoding, request, address].every((field) => typeof field === 'string') &&
    (total === undefined || Number.isSafeInteger(total));
  return isSound ? { by, validator, encoding, request, address, total } : undefined;
}

async function lastTrueMark(partPath: string, marks: readonly Mark[]): Promise<Mark | undefined> {
  let [size, checksum, passed] = [0, 0, 0];
  for await (let chunk of createReadStream(partPath, { highWaterMark: 1 << 20 })) {
    while (chunk.length > 0) {
      const next = marks[passed];
      if (!next || next.size <= size) return marks[passed - 1];
      const stretch: Buffer = chunk.subarray(0, next.size - size);
      chunk = chunk.subarray(stretch.length);
      size += stretch.length;
      checksum = crc32(stretch, checksum);
      if (size === next.size && checksum === next.checksum) passed += 1;
    }
  }
  return marks[passed - 1];
}

/** How much of a part is as it was written. Throws, or gives nothing, if none is or if the note is not of this version. */
export async function checkPart(
  partPath: string,
  notePath: string,
): Promise<{ source: Source; mark: Mark } | undefined> {
  const [first, second = '', ...rest] = (await readFile(notePath, 'utf8')).split('\n');
  const source = first === FIRST_LINE ? sourceIn(second) : undefined;
  if (!source) return undefined;
  const marks = rest.flatMap((line): Mark[] => {
    const [, size, checksum] = /^(\d+) (\d+)$/.exec(line) ?? [];
    return size === undefined ? [] : [{ size: Number(size), checksum: Number(checksum) }];
  });
  const mark = await lastTrueMark(partPath, marks);
  return mark && mark.size <= (source.total ?? mark.size) ? { source, mark } : undefined;
}
