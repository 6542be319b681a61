import type { OutgoingHttpHeaders } from 'node:http2';
import type { RequestHeaders } from '../../job/job.js';

/** HTTP/2 forbids the headers that manage an HTTP/1.1 connection, and has `:authority` in place of `Host`. */
const FORBIDDEN = /^(connection|host|http2-settings|keep-alive|proxy-connection|te|transfer-encoding|upgrade)$/;
const METHODS_WITH_BODY = ['POST', 'PUT', 'PATCH'];

/** `length` is the size of the body, or undefined for a stream. */
export function requestHeadersOf(
  { method, path, headers }: { method: string; path: string; headers: RequestHeaders },
  origin: URL,
  length: number | undefined,
): OutgoingHttpHeaders {
  const statesLength = length !== undefined && (length > 0 || METHODS_WITH_BODY.includes(method));
  return {
    ':method': method,
    ':scheme': origin.protocol.slice(0, -1),
    ':authority': String(headers.host ?? origin.host),
    ':path': path,
    ...Object.fromEntries(Object.entries(headers).filter(([name]) => !FORBIDDEN.test(name))),
    ...(statesLength && { 'content-length': length }),
  };
}

/** Gives a repeated header as a list, as undici does. Node's own object would join the values, or drop some. */
export function responseHeadersOf(raw: readonly string[]): Record<string, string | string[]> {
  const headers = new Map<string, string | string[]>();
  for (let index = 0; index < raw.length; index += 2) {
    const [name, value] = [raw[index] as string, raw[index + 1] as string];
    const earlier = headers.get(name);
    if (name !== ':status') headers.set(name, earlier === undefined ? value : [earlier, value].flat());
  }
  return Object.fromEntries(headers);
}
