import { StringDecoder } from 'node:string_decoder';
import { createParser, type EventSourceParser } from 'eventsource-parser';
import { createDecoder, isDecodable } from '../executors/http/decoder.js';
import type { Tap } from '../job/attempt.js';

/** More than this of one JSON text, or of one event, is not kept. */
const LONGEST_DOCUMENT = 32 << 20;

/** Reads a body as one JSON text or as a stream of events, whichever it turns out to be. */
export class Documents implements Tap {
  private readonly decoder = new StringDecoder();
  private events: EventSourceParser | undefined;
  private text = '';
  private isJson = false;
  /** How much has come since the last event ended. */
  private pending = 0;

  /** Gemini's plain stream is an array of responses, so `onDocument` gets an array's items too. */
  constructor(
    private readonly onDocument: (document: unknown) => void,
    private readonly onEnd: () => void,
  ) {}

  write(chunk: Buffer): void {
    this.pending += chunk.length;
    if (this.pending > LONGEST_DOCUMENT) {
      this.text = '';
      return;
    }
    const text = this.decoder.write(chunk);
    if (!this.events && !this.isJson) {
      const first = /\S/.exec(text)?.[0];
      this.isJson = first === '{' || first === '[';
      if (first && !this.isJson) this.events = createParser({ onEvent: ({ data }) => this.take(data) });
    }
    if (this.events) this.events.feed(text);
    else this.text += text;
  }

  end(): void {
    if (this.pending > LONGEST_DOCUMENT) return;
    if (this.events) this.events.feed('\n\n');
    else this.take(this.text.trim());
    this.onEnd();
  }

  private take(text: string): void {
    this.pending = 0;
    let document: unknown;
    try {
      document = JSON.parse(text);
    } catch {
      return;
    }
    this.onDocument(document);
    if (Array.isArray(document)) for (const item of document) this.onDocument(item);
  }
}

/** Unpacks a copy of a relayed body for `tap`. Nothing where that can't be done. */
export function unpacking(encoding: string | undefined, tap: Tap): Tap | undefined {
  const name = encoding?.toLowerCase() ?? 'identity';
  if (!isDecodable(name)) return name === 'identity' ? tap : undefined;
  const decoder = createDecoder(name)
    .on('data', (chunk: Buffer) => tap.write(chunk))
    .on('end', () => tap.end())
    .on('error', () => undefined);
  return { write: (chunk: Buffer): void => void decoder.write(chunk), end: (): void => void decoder.end() };
}
