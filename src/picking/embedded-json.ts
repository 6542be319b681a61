import { BadJobError } from '../support/errors.js';
import { parseBody } from './parse-body.js';

const FENCE = '```';

/** Several PATHs usually go into the same string, one after another. */
let latest: { text: string; value: unknown } | undefined;

function parseContainer(text: string): unknown {
  if (!/^\s*[[{]/.test(text)) return undefined;
  try {
    return parseBody(Buffer.from(text));
  } catch (error) {
    if (error instanceof BadJobError) return undefined;
    throw error;
  }
}

/** Reads from the first fence to the last. JSON may itself contain a fence, and text with two blocks is ambiguous. */
function parseFenced(text: string): unknown {
  const [start, end] = [text.indexOf(FENCE), text.lastIndexOf(FENCE)];
  return end > start ? parseContainer(text.slice(start + FENCE.length, end).replace(/^\w+/, '')) : undefined;
}

/**
 * The JSON object or array that a string holds, bare or in one Markdown code fence, as language models write it.
 * Undefined if there is none, or if it is broken.
 */
export function embeddedJsonOf(text: string): unknown {
  if (latest?.text !== text) latest = { text, value: parseContainer(text) ?? parseFenced(text) };
  return latest.value;
}
