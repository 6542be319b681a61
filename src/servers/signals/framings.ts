import { StringDecoder } from 'node:string_decoder';
import { createParser } from 'eventsource-parser';
import type { Tap } from '../../job/attempt.js';
import { parsed, valuesAt } from './values-at.js';

/** Takes one piece of a body. `event` is the name that its stream gave it. */
export type OnPiece = (text: string, event?: string) => void;

/** Each message of Amazon's starts with its length, its headers' length and a checksum, and ends with a checksum. */
const AMAZON = { prelude: 12, trailer: 4 };
const MOST_STRAY_CHARACTERS = 64 << 10;

/** One JSON text, or one on each line. */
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

/** Server-sent events. llama.cpp has a field `error` of its own, and Gemini breaks off with bare JSON. */
export function serverEvents(onPiece: OnPiece): Tap {
  const decoder = new StringDecoder();
  let stray = '';
  let hasEvents = false;
  const parser = createParser({
    onEvent({ data, event }): void {
      hasEvents = true;
      onPiece(data, event);
    },
    onError({ field, value = '', line = '' }): void {
      if (field === 'error' && value.startsWith('{')) onPiece(value, field);
      else if (stray.length < MOST_STRAY_CHARACTERS) stray += line;
    },
  });
  return {
    write(chunk: Buffer): void {
      // Otherwise it is something else, such as sound.
      if (hasEvents || stray.length < MOST_STRAY_CHARACTERS) parser.feed(decoder.write(chunk));
    },
    end(): void {
      parser.feed('\n\n');
      onPiece(stray);
    },
  };
}

/** The binary event stream of Amazon Bedrock. An exception is given as an `error` event, with its name for a type. */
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
