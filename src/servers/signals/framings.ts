// Streaming parsers that split a response body into pieces, one parser for each way of framing them.

import { StringDecoder } from 'node:string_decoder';
import { createParser } from 'eventsource-parser';
import type { Tap } from '../../job/attempt.js';
import { parsed, valuesAt } from './values-at.js';

/** Receives one piece of a body. `event` is the event's name, if the stream gave one. */
export type OnPiece = (text: string, event?: string) => void;

/**
 * Sizes in bytes. A message in Amazon's event stream starts with a prelude (its length, its headers' length and a
 * checksum), and ends with a checksum.
 */
const AMAZON = { prelude: 12, trailer: 4 };
const MAX_NON_EVENT_CHARACTERS = 64 << 10;

/** Splits JSON Lines into lines. If the first line is not JSON by itself, the whole body is one piece. */
export function jsonTexts(onPiece: OnPiece): Tap {
  const decoder = new StringDecoder();
  let held = '';
  let hasLines: boolean | undefined;
  return {
    write(chunk: Buffer): void {
      const [more = '', ...lines] = hasLines === false ? [decoder.write(chunk)] : decoder.write(chunk).split('\n');
      held += more;
      for (const line of lines) {
        if (held.trim()) hasLines ??= parsed(held.trim()) !== undefined;
        if (hasLines) onPiece(held);
        held = hasLines ? line : `${held}\n${line}`;
      }
    },
    end: (): void => onPiece(held),
  };
}

/**
 * Splits server-sent events. It also passes on llama.cpp's non-standard `error` field, and the bare JSON with which
 * Gemini breaks off a stream.
 */
export function serverEvents(onPiece: OnPiece): Tap {
  const decoder = new StringDecoder();
  let nonEventText = '';
  let hasEvents = false;
  const parser = createParser({
    onEvent({ data, event }): void {
      hasEvents = true;
      onPiece(data, event);
    },
    onError({ field, value = '', line = '' }): void {
      if (field === 'error' && value.startsWith('{')) onPiece(value, field);
      else if (nonEventText.length < MAX_NON_EVENT_CHARACTERS) nonEventText += line;
    },
  });
  return {
    write(chunk: Buffer): void {
      // Stop parsing after much text with no event: the body is something else, such as audio.
      if (hasEvents || nonEventText.length < MAX_NON_EVENT_CHARACTERS) parser.feed(decoder.write(chunk));
    },
    end(): void {
      parser.feed('\n\n');
      onPiece(nonEventText);
    },
  };
}

/**
 * Splits the binary event stream of Amazon Bedrock. An exception becomes an `error` event whose `type` is the
 * exception's name.
 */
export function amazonEvents(onPiece: OnPiece): Tap {
  let held: Buffer = Buffer.alloc(0);
  const take = (message: Buffer): void => {
    const headersEnd = AMAZON.prelude + message.readUInt32BE(4);
    const payload = message.toString('utf8', headersEnd, message.length - AMAZON.trailer);
    const headers = message.toString('latin1', AMAZON.prelude, headersEnd);
    const type = /:(?:exception-type|error-code).{3}([a-z]+)/is.exec(headers)?.[1];
    const [wrapped] = valuesAt(parsed(payload), 'bytes');
    if (type) onPiece(JSON.stringify({ type, message: valuesAt(parsed(payload), 'message')[0] }), 'error');
    else onPiece(typeof wrapped === 'string' ? Buffer.from(wrapped, 'base64').toString() : payload);
  };
  let isOtherData = false;
  return {
    write(chunk: Buffer): void {
      if (!isOtherData) held = Buffer.concat([held, chunk]);
      while (!isOtherData && held.length >= AMAZON.prelude) {
        const length = held.readUInt32BE(0);
        isOtherData = length < AMAZON.prelude + held.readUInt32BE(4) + AMAZON.trailer;
        if (isOtherData || held.length < length) return;
        take(held.subarray(0, length));
        held = held.subarray(length);
      }
    },
    end: (): void => undefined,
  };
}
