import { isUtf8 } from 'node:buffer';
import type { Attempt } from '../job/attempt.js';
import type { Spool } from '../job/spool.js';
import { headerText } from '../servers/signals/header-values.js';
import type { OutputChunk } from './channel.js';

const TEXT_TYPE = /^text\/|json|xml|javascript|urlencoded|yaml|graphql/i;

export function partsOf(output: Spool | undefined): OutputChunk[] {
  if (!output || output.size === 0) return [];
  return [output.bytes ?? output.read()];
}

function isTextResponse({ reply, stdout }: Attempt): boolean {
  const type = reply && headerText(reply.headers, 'content-type');
  if (type) return TEXT_TYPE.test(type) && !/openxmlformats|utf-?16/i.test(type);
  const bytes = reply && stdout?.bytes;
  return bytes !== undefined && isUtf8(bytes) && !bytes.includes(0);
}

/** A job's output, byte for byte, except that a text response gets a final newline if it lacks one. */
export function plainOutputOf(attempt: Attempt): OutputChunk[] {
  const parts = partsOf(attempt.stdout);
  if (parts.length > 0 && attempt.stdout?.lastByte !== 0x0a && isTextResponse(attempt)) parts.push('\n');
  return parts;
}
