import { closeSync, openSync, readSync } from 'node:fs';
import type { Tap } from '../../job/attempt.js';
import type { Spool } from '../../job/spool.js';
import { amazonEvents, jsonTexts, type OnPiece, serverEvents } from './framings.js';
import { parsed } from './values-at.js';

/** A JSON text or an event that is longer than this many bytes is not parsed. */
const MAX_DOCUMENT = 32 << 20;
const CHUNK_BYTES = 256 << 10;

/**
 * A streaming parser that splits a body into JSON documents. It detects from the first character whether the body is
 * one JSON text, JSON Lines, or a stream of events.
 */
export class DocumentReader implements Tap {
  isEventStream = false;
  private framing: Tap | undefined;
  /** How many bytes have come since the last document ended. */
  private pending = 0;

  /**
   * `onDocument` gets each document, and also each item of an array, since Gemini's plain stream is an array of
   * responses. For a named event that is not JSON, it gets the text. `onText` gets every piece that is not JSON.
   */
  constructor(
    private readonly onDocument: (document: unknown, event?: string) => void,
    private readonly onEnd: () => void = (): void => undefined,
    private readonly onText?: OnPiece,
  ) {}

  write(chunk: Buffer): void {
    this.pending += chunk.length;
    if (this.pending > MAX_DOCUMENT) {
      this.framing = undefined;
      return;
    }
    if (!this.framing) {
      const first = /\S/.exec(chunk.toString())?.[0];
      if (first === undefined) return;
      const framing = first === '{' || first === '[' ? jsonTexts : first === '\0' ? amazonEvents : serverEvents;
      this.isEventStream = framing === serverEvents;
      this.framing = framing((text, event) => this.take(text, event));
    }
    this.framing.write(chunk);
  }

  end(): void {
    if (this.pending > MAX_DOCUMENT) return;
    this.framing?.end();
    this.onEnd();
  }

  private take(text: string, event: string | undefined): void {
    this.pending = 0;
    const json = parsed(text.trim());
    if (json === undefined) this.onText?.(text, event);
    const document = json ?? (event === undefined ? undefined : text);
    if (document !== undefined) this.onDocument(document, event);
    if (Array.isArray(document)) for (const item of document) this.onDocument(item, event);
  }
}

/** Whether only the start and the end of an output were kept. */
export function isExcerpt({ bytes, size }: Spool): boolean {
  return bytes !== undefined && bytes.length < size;
}

/** The last lines of an output. */
export function tailOf(output: Spool): Buffer {
  const { bytes, path, size } = output;
  let tail: Buffer;
  if (bytes) {
    tail = (isExcerpt(output) ? Buffer.from(output.excerpt()) : bytes).subarray(-CHUNK_BYTES);
  } else {
    tail = Buffer.alloc(Math.min(size, CHUNK_BYTES));
    const descriptor = openSync(path as string, 'r');
    try {
      readSync(descriptor, tail, 0, tail.length, size - tail.length);
    } finally {
      closeSync(descriptor);
    }
  }
  return size > CHUNK_BYTES ? tail.subarray(tail.indexOf('\n') + 1) : tail;
}

/** Feeds a stored output to `tap`, in bounded memory. If only an excerpt was kept, `tap` gets its start and its end. */
export function replay(output: Spool, tap: Tap): void {
  const { bytes, path } = output;
  if (bytes) {
    tap.write(isExcerpt(output) ? Buffer.from(output.excerpt()) : bytes);
  } else {
    const descriptor = openSync(path as string, 'r');
    try {
      for (let length = CHUNK_BYTES; length > 0; ) {
        const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
        length = readSync(descriptor, chunk);
        tap.write(chunk.subarray(0, length));
      }
    } finally {
      closeSync(descriptor);
    }
  }
  tap.end();
}
