import { writeSync } from 'node:fs';

/** Writes all of `bytes`, since one `writeSync` may write only a part. */
export function writeAll(descriptor: number, bytes: Buffer): void {
  for (let done = 0; done < bytes.length; ) done += writeSync(descriptor, bytes, done);
}
