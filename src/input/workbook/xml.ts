import { TextDecoder } from 'node:util';
import { SaxesParser } from 'saxes';
import { codeOf } from '../../support/errors.js';
import { MAX_LINE_BYTES } from '../lines.js';
import type { Archive } from './archive.js';
import { damaged, tooLarge } from './errors.js';

export type Attributes = Readonly<Record<string, string | undefined>>;

/** Elements are named without their namespace prefix, which differs from one writer to another. */
export interface XmlHandler {
  open(name: string, attributes: Attributes, parent: string | undefined): void;
  text?(text: string): void;
  close?(name: string): void;
}

/** The limit for a part whose content is kept in memory. */
const MAX_PART_BYTES = 512 << 20;
const MAX_DEPTH = 100;
const UTF_16_MARKS: Readonly<Record<string, string>> = { fffe: 'utf-16le', feff: 'utf-16be' };

export function isTrue(value: string | undefined): boolean {
  return value === '1' || value === 'true';
}

/** Streams an XML part of the archive through `handler`. */
export async function parseXml(
  archive: Archive,
  part: string,
  handler: XmlHandler,
  limitBytes: number = MAX_PART_BYTES,
): Promise<void> {
  const parser = new SaxesParser();
  const ancestors: string[] = [];
  let bytesSinceTag = 0;
  parser.on('error', () => {
    throw damaged(`${part} is not valid XML`);
  });
  parser.on('opentag', (tag) => {
    const name = tag.name.slice(tag.name.indexOf(':') + 1);
    bytesSinceTag = 0;
    handler.open(name, tag.attributes, ancestors.at(-1));
    if (ancestors.push(name) > MAX_DEPTH) throw damaged(`${part} is nested too deeply`);
  });
  parser.on('closetag', () => {
    const name = ancestors.pop() as string;
    handler.close?.(name);
  });
  for (const event of ['text', 'cdata'] as const) parser.on(event, (text: string) => handler.text?.(text));

  let decoder: TextDecoder | undefined;
  try {
    for await (const chunk of archive.read(part, limitBytes)) {
      decoder ??= new TextDecoder(UTF_16_MARKS[chunk.toString('hex', 0, 2)] ?? 'utf-8', { fatal: true });
      // The parser holds all the text between two tags in memory.
      bytesSinceTag += chunk.length;
      if (bytesSinceTag > MAX_LINE_BYTES) throw tooLarge(`a text in ${part}`, MAX_LINE_BYTES);
      parser.write(decoder.decode(chunk, { stream: true }));
    }
  } catch (error) {
    throw codeOf(error) === 'ERR_ENCODING_INVALID_ENCODED_DATA' ? damaged(`${part} is not valid text`) : error;
  }
  parser.close();
}
