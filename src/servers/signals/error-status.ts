import type { BodyError } from '../../job/signals.js';
import { valuesAt } from './values-at.js';

/** Maps an error's name to the HTTP status that it would have outside a 200. The first match counts. */
const STATUSES: ReadonlyArray<readonly [name: RegExp, status: number]> = [
  [/rate.?limit|too.?many.?requests|throttling|resource.?exhausted|insufficient_quota|slow.?down/i, 429],
  [/overloaded|insufficient_system_resource/i, 529],
  [/^(service.?)?unavailable/i, 503],
  [/^timeout|timeoutException|deadline.?exceeded/i, 504],
  [/^(api|server)_error|^internal|modelStreamError|^-32603$/i, 500],
  [/^authentication_error|^unauthenticated|^invalid_(api_key|auth$)|^not_authed$|^token_(expired|revoked)$/i, 401],
  [/^permission.?(error|denied)/i, 403],
  // The numbers are JSON-RPC's codes for a malformed request
  [/^invalid_request_error|^invalid.?argument|^-32(700|60[0-2])$/i, 400],
];
/** An error of unknown kind is treated as the job's own fault. */
const UNKNOWN_STATUS = 400;
const CODE_KEYS = [
  ...['code', 'status', 'status_code', 'type', 'error_type', 'finish_reason'],
  ...['error', 'error_code', 'extensions.code'],
];
const MESSAGE_KEYS = ['message', 'error_msg', 'status_msg'];
const REFUSING_WORDS = /^rate.?limit(ed)?$|rate.?limit (exceeded|reached)|too many requests|qps request limit/i;
/** Longer text is a message, which may mention an error's name without being that error. */
const MAX_NAME = 64;
const MAX_ERROR = 16 << 10;

export function textOf(value: unknown): string {
  return typeof value === 'string' || typeof value === 'number' ? String(value) : '';
}

/** The HTTP status that an error object stands for, if its code or its message shows it. */
export function statusIn(error: unknown): number | undefined {
  const textsAt = (keys: readonly string[]): string[] => keys.flatMap((key) => valuesAt(error, key)).map(textOf);
  const codes = textsAt(CODE_KEYS).filter((code) => code.length <= MAX_NAME);
  const status = codes.find((code) => /^[45]\d\d$/.test(code));
  if (status) return Number(status);
  const named = STATUSES.find(([name]) => codes.some((code) => name.test(code)))?.[1];
  return named ?? (textsAt(MESSAGE_KEYS).some((message) => REFUSING_WORDS.test(message)) ? 429 : undefined);
}

/** Makes a `BodyError` of an error object that was found in a body. Its text always has the form `{"error": …}`. */
export function bodyErrorOf(error: unknown, status = statusIn(error) ?? UNKNOWN_STATUS): BodyError {
  const isWrapped = valuesAt(error, 'error').length > 0;
  return { status, text: JSON.stringify(isWrapped ? error : { error }).slice(0, MAX_ERROR) };
}
