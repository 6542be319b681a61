import type { BodyFinding } from '../../job/signals.js';
import { readBodyMark } from './body-marks.js';
import { bodyErrorOf, statusIn, textOf } from './error-status.js';
import { parsed, valuesAt } from './values-at.js';

/** The keys that a body may have and still be nothing but an error. */
const ENVELOPE_KEY = /^(error(_?details?)?|type|(request|user|trace)_?id)$/i;
/**
 * Further keys allowed in a body that says its call failed, as in JSON-RPC, Slack, Telegram, Cloudflare and GraphQL.
 */
const FAILED_CALL_KEY =
  /^(jsonrpc|id|ok|success|errors?|error_(code|msg)|messages?|description|parameters|warning|response_metadata|extensions)$/;
const ERROR_PATHS = ['error', 'errors', 'error_msg', 'error_message', 'error_code', '*.error'];

/**
 * The statuses that are certainly about our own request. In a body with `ok: false`, any other status may describe
 * something that the API checked for us, such as a link that gave 404.
 */
const CALLER_STATUSES = [401, 429];

/** Whether a document has no keys other than those of an error envelope. */
export function isOnlyError(document: unknown): boolean {
  return Object.keys(Object(document)).every((key) => ENVELOPE_KEY.test(key));
}

/**
 * Whether the value of an `error` key is a real error. A success may have one that is null, empty, or has a code of 0.
 */
function isError(value: unknown): boolean {
  if (typeof value === 'string') return !/^(0|200|ok|success|none|null|false|)$/i.test(value);
  if (typeof value !== 'object' || value === null) return value === true;
  return Object.values(value).some(Boolean) && !/^(0|200)$/.test(textOf(valuesAt(value, 'code')[0]));
}

function isFailedCall(document: unknown): boolean {
  const { jsonrpc, ok, success, id } = Object(document);
  // A body with an `id` may be the record of something else that failed, except in JSON-RPC.
  const saysFailed = jsonrpc !== undefined || (id === undefined && (ok === false || success === false));
  return saysFailed && hasNoResult(document);
}

function hasNoResult(document: unknown): boolean {
  return Object.entries(Object(document)).every(
    ([key, value]) => value === null || FAILED_CALL_KEY.test(key) || ENVELOPE_KEY.test(key),
  );
}

/**
 * Whether a GraphQL query failed entirely: it has `errors`, and `data` is null or missing. A validator's report also
 * has only `errors`, so without `data` the request must be a query.
 */
function isFailedQuery(document: unknown, isQuery: () => boolean): boolean {
  const { data, id } = Object(document);
  const hasErrors = valuesAt(document, 'errors.*.message').length > 0;
  return hasErrors && id === undefined && hasNoResult(document) && (data === null || isQuery());
}

/**
 * Finds an error in the JSON of a successful response that is not from a language model. Such a body may be the record
 * of something else's failure, or a "no" that the user asked for. So it gives a `bodyError` only if it is nothing but
 * an error, and certainly about this request. Any other error gives a `warning`.
 */
export function errorInJson(text: string, isQuery: () => boolean): BodyFinding | undefined {
  const document = parsed(text);
  const [error] = valuesAt(document, 'error');
  const status = statusIn(error);
  if (status !== undefined && isOnlyError(document)) return { bodyError: bodyErrorOf(error, status) };
  // Leave known refusals to `readBodyMark`, which also reads the wait that some of them name.
  if (readBodyMark(200, text)) return undefined;
  const [first] = valuesAt(document, 'errors.*');
  const callStatus = isFailedCall(document) ? (status ?? statusIn(first) ?? statusIn(document)) : undefined;
  const isRpc = valuesAt(document, 'jsonrpc').length > 0;
  if (callStatus !== undefined && (isRpc || CALLER_STATUSES.includes(callStatus)))
    return { bodyError: bodyErrorOf(first ?? document, callStatus) };
  if (isFailedQuery(document, isQuery)) return { bodyError: bodyErrorOf(first) };
  const isBatch = valuesAt(document, '0.jsonrpc').length > 0;
  const path = ERROR_PATHS.find((each) => (isBatch || each !== '*.error') && valuesAt(document, each).some(isError));
  if (path) return { warning: `has "${path.replace('*.', '')}" in its JSON` };
  const flag = ['ok', 'success'].find((key) => valuesAt(document, key)[0] === false);
  return flag ? { warning: `has "${flag}": false in its JSON` } : undefined;
}
