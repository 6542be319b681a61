import { readFileSync } from 'node:fs';
import zlib from 'node:zlib';
import type { Attempt, Reply } from '../../job/attempt.js';
import type { HttpTask, RequestHeaders } from '../../job/job.js';
import { asksModel } from '../../job/prompt.js';
import type { BodyError } from '../../job/signals.js';
import { Spool } from '../../job/spool.js';
import { bareErrorIn, errorAtEnd, errorInAnswer } from '../../servers/signals/body-errors.js';
import { headerText } from '../../servers/signals/header-values.js';
import { layersOf } from './decoder.js';
import { judgeReply } from './judge.js';

const LONGEST_BARE_ERROR = 16 << 10;
const MOST_UNPACKED_BYTES = 16 << 20;
/** How much is kept of the start, and of the end, of a long unpacked body. */
const EXCERPT_BYTES = 64 << 10;
const ANY_ENCODING: RequestHeaders = { 'accept-encoding': '*' };

function unpackLayer(bytes: Buffer, encoding: string): Buffer {
  const options = { maxOutputLength: MOST_UNPACKED_BYTES };
  if (encoding === 'br') return zlib.brotliDecompressSync(bytes, options);
  if (encoding === 'zstd') return Reflect.get(zlib, 'zstdDecompressSync')(bytes, options);
  // Some servers send "deflate" without its zlib wrapper.
  const isRaw = encoding === 'deflate' && ((bytes[0] ?? 0) & 0x0f) !== 8;
  return (isRaw ? zlib.inflateRawSync : zlib.unzipSync)(bytes, options);
}

function bytesOf(body: Spool): Buffer {
  return body.bytes ?? readFileSync(body.path as string);
}

/** The proxy keeps a failure as it was packed, for its client. */
function packedError({ status, headers }: Reply, body: Spool): BodyError | undefined {
  const layers = layersOf(headers, ANY_ENCODING);
  if (status < 400 || layers.length === 0 || body.size > MOST_UNPACKED_BYTES) return undefined;
  try {
    const plain = layers.reduce(unpackLayer, bytesOf(body));
    const isLong = plain.length > 2 * EXCERPT_BYTES;
    const parts = isLong ? [plain.subarray(0, EXCERPT_BYTES), plain.subarray(-EXCERPT_BYTES)] : [plain];
    return { status, text: parts.join('\n') };
  } catch {
    // Damaged packing is for the client to judge.
    return undefined;
  }
}

function errorInSuccess(task: HttpTask, { headers }: Reply, body: Spool): BodyError | undefined {
  if (asksModel(task)) return errorInAnswer(body);
  const type = headerText(headers, 'content-type') ?? '';
  // JSON Lines that a GET brings are a file, whatever its last line says.
  if (/event-stream/i.test(type) || (task.method === 'POST' && /nd-?json|jsonl/i.test(type))) return errorAtEnd(body);
  const bytes = body.size <= LONGEST_BARE_ERROR ? bytesOf(body) : undefined;
  return bytes?.includes('"error"') ? bareErrorIn(bytes.toString()) : undefined;
}

/** Adds to an attempt the error that its status and its bytes don't show: one inside a 2xx, or a packed one. */
export function withBodyError(task: HttpTask, headers: RequestHeaders, attempt: Attempt): Attempt {
  const { reply, stdout, fault } = attempt;
  if (!reply || !stdout || fault || (!task.relay && reply.status >= 300)) return attempt;
  const bodyError = task.relay ? packedError(reply, stdout) : errorInSuccess(task, reply, stdout);
  if (!bodyError) return attempt;
  const text = new Spool(undefined, true);
  text.write(Buffer.from(bodyError.text));
  const error = judgeReply(task, headers, { ...reply, status: bodyError.status }, text)?.error ?? '';
  text.discard();
  reply.signals = { ...reply.signals, bodyError };
  attempt.error = task.relay ? error : error.replace(/^[^:]*/, `an error inside HTTP ${reply.status}`);
  return attempt;
}
