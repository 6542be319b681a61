import type { Job } from '../job/job.js';
import { secretsOfJob } from '../job/task-secrets.js';
import { redact } from '../support/secrets.js';
import { inert } from '../support/text.js';
import type { OutputChunk } from './channel.js';

const NEWLINE = Buffer.from('\n');
/** Tags can make an output of short lines many times larger, so it is tagged in pieces of about this size. */
const PIECE_BYTES = 128 << 10;

export const NO_TAG: Buffer = Buffer.alloc(0);

/** What `--tag` puts before each line. Its only tab is the last character, so that `cut -f` can take it off. */
export function tagOf(job: Job): Buffer {
  return Buffer.from(`${inert(redact(job.input, secretsOfJob(job)))}\t`);
}

function* piecesOf(bytes: Buffer, tag: Buffer, startsLine: boolean): Generator<Buffer> {
  if (tag.length === 0) return yield bytes;
  let parts: Buffer[] = [];
  for (let [start, size] = [0, 0]; start < bytes.length; ) {
    const end = bytes.indexOf(0x0a, start) + 1 || bytes.length;
    if (start > 0 || startsLine) parts.push(tag);
    parts.push(bytes.subarray(start, end));
    size += tag.length + end - start;
    start = end;
    if (size < PIECE_BYTES && end < bytes.length) continue;
    yield Buffer.concat(parts);
    [parts, size] = [[], 0];
  }
}

async function* streamLines(parts: readonly OutputChunk[], tag: Buffer): AsyncGenerator<Buffer> {
  let startsLine = true;
  for (const part of parts)
    for await (const chunk of typeof part === 'string' || Buffer.isBuffer(part) ? [part] : part) {
      if (chunk.length === 0) continue;
      const bytes = typeof chunk === 'string' ? Buffer.from(chunk) : chunk;
      yield* piecesOf(bytes, tag, startsLine);
      startsLine = bytes.at(-1) === 0x0a;
    }
  if (!startsLine) yield NEWLINE;
}

/** An output with `tag` before each line. A last line with no newline gets one, so that no other line joins it. */
export function asLines(parts: readonly OutputChunk[], tag: Buffer): OutputChunk[] {
  if (parts.length === 0) return [];
  if (parts.every((part) => typeof part === 'string' || Buffer.isBuffer(part))) {
    const bytes = Buffer.concat(parts.map((part) => (typeof part === 'string' ? Buffer.from(part) : part)));
    const [first, second] = piecesOf(bytes, tag, true);
    if (first && !second) return first.at(-1) === 0x0a ? [first] : [first, NEWLINE];
  }
  return [streamLines(parts, tag)];
}
