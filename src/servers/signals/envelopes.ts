import type { Finding } from '../../job/signals.js';
import { readBodyMark } from './body-marks.js';
import { bodyErrorOf, statusIn, textOf } from './error-status.js';
import { parsed, valuesAt } from './values-at.js';

/** What may stand beside `error` in a body that is nothing but an error. */
const ENVELOPE_KEY = /^(error(_?details?)?|type|(request|user|trace)_?id)$/i;
/** And in one that says that its call has failed: JSON-RPC's, Slack's, Telegram's, Cloudflare's and GraphQL's. */
const FAILED_CALL_KEY =
  /^(jsonrpc|id|ok|success|errors?|error_(code|msg)|messages?|description|parameters|warning|response_metadata|extensions)$/;
const ERROR_PATHS = ['error', 'errors', 'error_msg', 'error_message', 'error_code', '*.error'];

/** A checker's `ok: false` may report the timeout or the 404 of what it checked. These are about its caller. */
const CALLER_STATUSES = [401, 429];

export function isBare(document: unknown): boolean {
  return Object.keys(Object(document)).every((key) => ENVELOPE_KEY.test(key));
}

/** A success may have an `error` too: null, empty, or with a code of 0. */
function isError(value: unknown): boolean {
  if (typeof value === 'string') return !/^(0|200|ok|success|none|null|false|)$/i.test(value);
  if (typeof value !== 'object' || value === null) return value === true;
  return Object.values(value).some(Boolean) && !/^(0|200)$/.test(textOf(valuesAt(value, 'code')[0]));
}

function isFailedCall(document: unknown): boolean {
  const { jsonrpc, ok, success, id } = Object(document);
  // With an `id` it may be the record of something else, except in JSON-RPC.
  const saysFailed = jsonrpc !== undefined || (id === undefined && (ok === false || success === false));
  return saysFailed && hasNoResult(document);
}

function hasNoResult(document: unknown): boolean {
  return Object.entries(Object(document)).every(
    ([key, value]) => value === null || FAILED_CALL_KEY.test(key) || ENVELOPE_KEY.test(key),
  );
}

/** GraphQL has no `data`, or null, when nothing of a query was answered. A validator's verdict has `errors` alone too. */
function isFailedQuery(document: unknown, isQuery: () => boolean): boolean {
  const { data, id } = Object(document);
  const hasErrors = valuesAt(document, 'errors.*.message').length > 0;
  return hasErrors && id === undefined && hasNoResult(document) && (data === null || isQuery());
}

/**
 * A response that is not a model's may be a record of something else's failure, or a "no" that was asked for. So it
 * fails only if it is nothing but an error, and one that is surely the request's own. Any other error is a doubt.
 */
export function errorInJson(text: string, isQuery: () => boolean): Finding | undefined {
  const document = parsed(text);
  const [error] = valuesAt(document, 'error');
  const status = statusIn(error);
  if (status !== undefined && isBare(document)) return { bodyError: bodyErrorOf(error, status) };
  // These are refusals as they stand, and some name their wait.
  if (readBodyMark(200, text)) return undefined;
  const [first] = valuesAt(document, 'errors.*');
  const callStatus = isFailedCall(document) ? (status ?? statusIn(first) ?? statusIn(document)) : undefined;
  const isRpc = valuesAt(document, 'jsonrpc').length > 0;
  if (callStatus !== undefined && (isRpc || CALLER_STATUSES.includes(callStatus)))
    return { bodyError: bodyErrorOf(first ?? document, callStatus) };
  if (isFailedQuery(document, isQuery)) return { bodyError: bodyErrorOf(first) };
  const isBatch = valuesAt(document, '0.jsonrpc').length > 0;
  const path = ERROR_PATHS.find((each) => (isBatch || each !== '*.error') && valuesAt(document, each).some(isError));
  if (path) return { doubt: `has "${path.replace('*.', '')}" in its JSON` };
  const flag = ['ok', 'success'].find((key) => valuesAt(document, key)[0] === false);
  return flag ? { doubt: `has "${flag}": false in its JSON` } : undefined;
}
