import type { Readable } from 'node:stream';
import type { LiveStream } from '../../job/attempt.js';

/** More than a pipe and its reader can hold. What comes after this much is from a background process. */
const MAX_LEFT_IN_PIPE = 2 << 20;

/**
 * Stops reading a command's output while `live` is backed up, so that a slow reader slows the command. Call the returned
 * function when the command exits. What it left in the pipe is then read at once, since the pipe may soon be closed.
 */
export function applyBackpressure(reader: Readable, live: LiveStream): () => void {
  let allowedBytes = 0;
  reader.on('data', ({ length }: Buffer) => {
    allowedBytes -= length;
    const backlog = allowedBytes < 0 ? live.backlog() : undefined;
    if (!backlog) return;
    reader.pause();
    void backlog.then(() => reader.resume());
  });
  return (): void => {
    allowedBytes = MAX_LEFT_IN_PIPE;
    reader.resume();
  };
}
