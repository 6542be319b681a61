import { collectHeaders, splitHeader } from '../../job/http-task.js';
import type { RequestHeaders } from '../../job/job.js';
import { BadJobError } from '../../support/errors.js';

/** A token may contain a colon, so a line with no space after its colon is a header only if its name is a known one. */
const HEADER_LINE = /^(?:[a-z][\w-]*:[ \t]|(?:authorization|cookie|x-[\w-]+):)/i;
const MESSAGE = /^(?:error|fatal|warn(?:ing)?|info|debug|note|hint|usage):/i;
const TOKEN = /^(?![[{<"'])[!-~]+$/;
const KNOWN_SCHEME = /^(?:bearer|basic|token|digest|bot|oauth|negotiate|dpop|ssws|jwt|[\w-]*(?:key|token)) +[!-~]+$/i;
/** An unknown scheme followed by a credential or a list of parameters. A line of plain words is a message instead. */
const OTHER_SCHEME = /^[a-z][\w-]* +(?:(?![a-z]+[.!]*$)[!-~]+|[\w-]+=[ -~]+)$/i;
/** What tools like jq print for a missing field. */
const NO_VALUE = /^(?:(?:bearer|basic|token)(?: +(?:null|undefined|none))?|null|undefined|none|)$/i;

function headersIn(lines: readonly string[]): RequestHeaders | undefined {
  try {
    return collectHeaders(lines.map(splitHeader));
  } catch (error) {
    if (error instanceof BadJobError) return undefined;
    throw error;
  }
}

/**
 * Parses an auth command's output, which is a token, a scheme with a credential, or header lines. A `fault` says what
 * is wrong, and never quotes the output.
 */
export function parseAuthOutput(output: string): { headers: RequestHeaders } | { fault: string } {
  const lines = output
    .split('\n')
    .map((line) => line.trim())
    .filter(Boolean);
  const [first] = lines;
  if (first === undefined) return { fault: 'printed nothing' };
  if (/^[[{"]/.test(first)) return { fault: 'printed JSON (pick the token with jq -r)' };
  if (lines.some((line) => MESSAGE.test(line))) return { fault: 'printed a message on stdout' };

  let headers: RequestHeaders | undefined;
  if (lines.every((line) => HEADER_LINE.test(line))) headers = headersIn(lines);
  else if (lines.length > 1) return { fault: 'printed several lines that are not all headers' };
  else if (NO_VALUE.test(first) || KNOWN_SCHEME.test(first) || OTHER_SCHEME.test(first))
    headers = { authorization: first };
  else if (TOKEN.test(first)) headers = { authorization: `Bearer ${first}` };

  const values = Object.values(headers ?? {}).flat();
  if (!headers || values.length === 0) return { fault: 'printed something that is neither a token nor a header' };
  return values.some((value) => NO_VALUE.test(value)) ? { fault: 'printed an empty or null token' } : { headers };
}
