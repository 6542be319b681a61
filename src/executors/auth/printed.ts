import { collectHeaders, splitHeader } from '../../job/http-task.js';
import type { RequestHeaders } from '../../job/job.js';
import { BadJobError } from '../../support/errors.js';

/** A token may have a colon in it, so a line with no space after its colon needs a name that is plainly a header's. */
const HEADER_LINE = /^(?:[a-z][\w-]*:[ \t]|(?:authorization|cookie|x-[\w-]+):)/i;
const MESSAGE = /^(?:error|fatal|warn(?:ing)?|info|debug|note|hint|usage):/i;
const TOKEN = /^(?![[{<"'])[!-~]+$/;
const KNOWN_SCHEME = /^(?:bearer|basic|token|digest|bot|oauth|negotiate|dpop|ssws|jwt|[\w-]*(?:key|token)) +[!-~]+$/i;
/** Any other word before a credential or a list of parameters. Plain words are a message. */
const OTHER_SCHEME = /^[a-z][\w-]* +(?:(?![a-z]+[.!]*$)[!-~]+|[\w-]+=[ -~]+)$/i;
/** What jq and its like print for a field that is missing. */
const NO_VALUE = /^(?:(?:bearer|basic|token)(?: +(?:null|undefined|none))?|null|undefined|none|)$/i;

function headersIn(lines: readonly string[]): RequestHeaders | undefined {
  try {
    return collectHeaders(lines.map(splitHeader));
  } catch (error) {
    if (error instanceof BadJobError) return undefined;
    throw error;
  }
}

/** The headers that an auth command's output stands for, or what is wrong with it. That never quotes the output. */
export function readPrinted(output: string): { headers: RequestHeaders } | { fault: string } {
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
