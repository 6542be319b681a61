import type { Attempt } from '../../job/attempt.js';
import { BadJobError, causeOf, codeOf, FatalError } from '../../support/errors.js';
import { tlsFailureOf } from './tls-faults.js';

export type RequestFailure = Required<Pick<Attempt, 'error' | 'fault'>> & Pick<Attempt, 'isUnprocessed' | 'wasSent'>;

/** The server has shown that it did not process the request, so even a POST may be sent again. */
export class UnprocessedError extends Error {
  override readonly name = 'UnprocessedError';
}

/** The server could not even read the request, so it can't have counted it against a limit. */
export class WrongProtocolError extends Error {
  override readonly name = 'WrongProtocolError';
}

/** Errors that a retry can't fix, by error code, each with a message for the user. */
const ADVICE: ReadonlyArray<readonly [RegExp, (cause: string) => string]> = [
  [/^UND_ERR_HEADERS_OVERFLOW$/, () => "the response's headers are over 300 KiB"],
  [/^UND_ERR_(INVALID_ARG|NOT_SUPPORTED)$/, (cause) => cause],
];

/** Turns an error from undici or the network into a message, and a `fault` that says whether a retry could help. */
export function classifyError(error: unknown, hasReply: boolean): RequestFailure {
  const code = codeOf(error) ?? '';
  const cause = causeOf(error).trim();
  if (code === 'UND_ERR_CONNECT_TIMEOUT') return { error: 'timed out connecting', fault: 'timeout' };
  if (code === 'UND_ERR_HEADERS_TIMEOUT' || code === 'UND_ERR_BODY_TIMEOUT')
    return { error: 'timed out: the server went silent', fault: 'timeout' };
  if (error instanceof UnprocessedError) return { error: cause, fault: 'network', isUnprocessed: true };
  if (error instanceof WrongProtocolError)
    return { error: cause, fault: 'network', isUnprocessed: true, wasSent: false };
  const tlsFailure = tlsFailureOf(error);
  if (tlsFailure) return tlsFailure;
  const advice = ADVICE.find(([pattern]) => pattern.test(code))?.[1];
  if (advice) return { error: advice(cause), fault: 'final' };
  // A body may have been corrupted in transit, but a response head that is not HTTP will be the same next time.
  const isUnreadable =
    !hasReply && /HTTPParserError|LengthMismatch|bad upgrade|statusCode ?>= ?100/.test(String(error));
  if (isUnreadable || error instanceof BadJobError) return { error: cause, fault: 'final' };
  if (code === 'ENOTFOUND') return { error: 'no such host (ENOTFOUND)', fault: 'network' };
  const text = /^E[A-Z_]+$/.test(code) ? `${cause} (${code})` : cause;
  return { error: text, fault: code === 'EMFILE' || code === 'ENFILE' ? 'crowded' : 'network' };
}

/** Whether a body's framing was invalid, and not just truncated. Some of the bytes received may then be wrong. */
export function isGarbled(error: Error): boolean {
  return error.name === 'HTTPParserError' && !/EOF/.test(error.message);
}

/**
 * Recognises the failure to load undici's WebAssembly parser under `ulimit -v`. V8 reserves 10 GB of address space for
 * the parser, though it uses almost none of it.
 */
export function addressSpaceError(error: unknown): FatalError | undefined {
  if (!(error instanceof RangeError && /WebAssembly.*memory/is.test(error.message))) return undefined;
  return new FatalError(
    'the limit on virtual memory leaves no room for the HTTP parser. Raise it with ulimit -v unlimited, or set NODE_OPTIONS=--disable-wasm-trap-handler.',
  );
}
