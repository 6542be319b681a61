import { readFileSync } from 'node:fs';
import zlib from 'node:zlib';
import type { Attempt, Reply } from '../../job/attempt.js';
import type { HttpTask, RequestHeaders } from '../../job/job.js';
import { asksModel } from '../../job/prompt.js';
import type { BodyError, BodyFinding } from '../../job/signals.js';
import { Spool } from '../../job/spool.js';
import { errorAtEnd, errorInAnswer, NO_ANSWER_STATUS } from '../../servers/signals/body-errors.js';
import { errorInJson } from '../../servers/signals/envelopes.js';
import { headerText } from '../../servers/signals/header-values.js';
import { classifyReply } from './classify-reply.js';
import { layersOf } from './decoder.js';

const MAX_ERROR_BODY_BYTES = 16 << 10;
const MAX_DECOMPRESSED_BYTES = 16 << 20;
/** How much is kept from the start, and from the end, of a long decompressed body. */
const EXCERPT_BYTES = 64 << 10;
const WEB_PAGE = /^\s*(<\?xml[^>]*>\s*)?<(!doctype html|html|head|body)[\s>]/i;
const GRAPHQL_QUERY = /"query"\s*:\s*"\s*(\{|query\b|mutation\b)/;
const ERROR_KEY = Buffer.from('"error');
const ANY_ENCODING: RequestHeaders = { 'accept-encoding': '*' };

function decompressLayer(bytes: Buffer, encoding: string): Buffer {
  const options = { maxOutputLength: MAX_DECOMPRESSED_BYTES };
  if (encoding === 'br') return zlib.brotliDecompressSync(bytes, options);
  if (encoding === 'zstd') return Reflect.get(zlib, 'zstdDecompressSync')(bytes, options);
  // Some servers send "deflate" without its zlib wrapper.
  const isRaw = encoding === 'deflate' && ((bytes[0] ?? 0) & 0x0f) !== 8;
  return (isRaw ? zlib.inflateRawSync : zlib.unzipSync)(bytes, options);
}

function bytesOf(body: Spool): Buffer {
  return body.bytes ?? readFileSync(body.path as string);
}

/** Reads the error text in a compressed failure response, which the proxy keeps compressed for its client. */
function compressedError({ status, headers }: Reply, body: Spool): BodyError | undefined {
  const layers = layersOf(headers, ANY_ENCODING);
  if (status < 400 || layers.length === 0 || body.size > MAX_DECOMPRESSED_BYTES) return undefined;
  try {
    const plain = layers.reduce(decompressLayer, bytesOf(body));
    const isLong = plain.length > 2 * EXCERPT_BYTES;
    const parts = isLong ? [plain.subarray(0, EXCERPT_BYTES), plain.subarray(-EXCERPT_BYTES)] : [plain];
    return { status, text: parts.join('\n') };
  } catch {
    // Leave a body that can't be decompressed for the client to deal with.
    return undefined;
  }
}

/** Describes a web page or a blank body that a gateway or login page sent instead of a language model's answer. */
function describeMissingAnswer(type: string, sent: RequestHeaders, body: Spool): string | undefined {
  const start = body.bytes?.toString('utf8', 0, MAX_ERROR_BODY_BYTES) ?? body.excerpt();
  // The user may have asked the model to write a web page.
  const mayBePage = /text\/plain/i.test(type) || /html/i.test(String(sent.accept));
  if (WEB_PAGE.test(start) && !mayBePage)
    return "a web page came in the place of a model's answer. Check the URL and the login, or send Accept: text/html";
  const isStream = /event-stream/i.test(type);
  // An event stream's comments, like white space, are only keep-alives.
  const isBlank = body.size <= MAX_ERROR_BODY_BYTES && !(isStream ? /^[^:\s]/m : /\S/).test(start);
  return isBlank && (body.size > 0 || isStream) ? 'the answer is empty' : undefined;
}

function errorInModelReply(
  task: HttpTask,
  sent: RequestHeaders,
  { status, headers }: Reply,
  body: Spool,
): BodyFinding | undefined {
  const type = headerText(headers, 'content-type') ?? '';
  const text = status === 200 ? describeMissingAnswer(type, sent, body) : undefined;
  if (text) return { bodyError: { status: NO_ANSWER_STATUS, text } };
  if (status === 200 && body.size === 0) return { warning: 'to a prompt is empty' };
  const finding = errorInAnswer(body);
  if (finding || body.size > MAX_ERROR_BODY_BYTES) return finding;
  return errorInJson(bytesOf(body).toString(), () => isGraphql(task));
}

function isGraphql({ url, body }: HttpTask): boolean {
  return /\/graphql\b/i.test(url) || (Buffer.isBuffer(body) && GRAPHQL_QUERY.test(body.toString()));
}

function errorInSuccess(task: HttpTask, sent: RequestHeaders, reply: Reply, body: Spool): BodyFinding | undefined {
  if (asksModel(task)) return errorInModelReply(task, sent, reply, body);
  const type = headerText(reply.headers, 'content-type') ?? '';
  // JSON Lines from a GET are a file, so an error on the last line is only data.
  if (/event-stream/i.test(type) || (task.method === 'POST' && /nd-?json|jsonl/i.test(type))) return errorAtEnd(body);
  const bytes = body.size <= MAX_ERROR_BODY_BYTES ? bytesOf(body) : undefined;
  return bytes?.includes(ERROR_KEY) ? errorInJson(bytes.toString(), () => isGraphql(task)) : undefined;
}

/**
 * Adds to an attempt an error that only its body reveals: an error inside a 2xx response, or the text of a compressed
 * error response that the proxy relays.
 */
export function withBodyError(task: HttpTask, headers: RequestHeaders, attempt: Attempt): Attempt {
  const { reply, stdout, fault } = attempt;
  if (!reply || !stdout || fault || (!task.relay && reply.status >= 300)) return attempt;
  const finding = task.relay
    ? { bodyError: compressedError(reply, stdout) }
    : errorInSuccess(task, headers, reply, stdout);
  if (finding?.warning) reply.signals = { ...reply.signals, warning: finding.warning };
  const bodyError = finding?.bodyError;
  if (!bodyError) return attempt;
  const text = new Spool(undefined, true);
  text.write(Buffer.from(bodyError.text));
  const error = classifyReply(task, headers, { ...reply, status: bodyError.status }, text)?.error ?? '';
  text.discard();
  reply.signals = { ...reply.signals, bodyError };
  attempt.error = task.relay ? error : error.replace(/^[^:]*/, `an error inside HTTP ${reply.status}`);
  return attempt;
}
