// Builds and validates HTTP tasks: their method, URL and headers, and the request that follows a redirect.

import { isUtf8 } from 'node:buffer';
import { BadJobError } from '../support/errors.js';
import { isSecretName, redact } from '../support/secrets.js';
import { quote } from '../support/text.js';
import type { HttpTask, RequestHeaders } from './job.js';
import { Upload } from './upload.js';

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
/** Headers that are dropped if the user gives them. The connection sets these, and undici rejects most of them. */
const MANAGED_HEADERS = ['content-length', 'transfer-encoding', 'keep-alive', 'upgrade', 'expect'];
const NO_HEADERS: RequestHeaders = Object.freeze({});
/** Headers that say nothing about who is asking, and so may follow a redirect to another origin. */
const HARMLESS_HEADER = /^(accept|content-|if-|range$|user-agent$|cache-control$|pragma$|prefer$|idempotency-key$)/;

/** Matches a path and query that a URL parser would leave unchanged. */
const PLAIN_PATH = /^(?:\/(?!\.)[\w.~!$&()*+,;=:@-]*){1,64}(?:\?[\w.~!$&()*+,;=:@/%-]+)?$/;

/**
 * The origin of the last URL parsed. Most URLs of a list have the same origin as the one before, and need no parsing.
 */
let latest: { origin: string; host: string } | undefined;

export function parseMethod(text: string): string {
  if (!TOKEN.test(text) || text.startsWith('-') || text.toUpperCase() === 'CONNECT')
    throw new BadJobError(`${quote(text)} is not an HTTP method. Use one like GET or POST.`);
  return text.toUpperCase();
}

/**
 * Validates a header, and returns its name in lower case and its value as UTF-8 bytes, one character each. An error
 * never quotes the value.
 */
export function checkHeader(name: string, value: string): [name: string, value: string] {
  if (!TOKEN.test(name))
    throw new BadJobError(`a header's name has a space or other sign in it. Write the header as "Name: value".`);
  if (/[^\t\x20-\x7e\x80-\uffff]/.test(value))
    throw new BadJobError(`the header ${name} has a line break or control character in its value. Remove it.`);
  return [name.toLowerCase(), Buffer.from(value.trim()).toString('latin1')];
}

export function splitHeader(text: string): [name: string, value: string] {
  const colon = text.indexOf(':');
  if (colon < 1) throw new BadJobError('a header has no colon. Write it as "Name: value".');
  return [text.slice(0, colon).trim(), text.slice(colon + 1)];
}

/**
 * Validates and collects headers. A name that repeats is sent once for each value, except that only the first `Host`
 * is, as in curl.
 */
export function collectHeaders(pairs: Iterable<readonly [string, string]>): RequestHeaders {
  const headers: Record<string, string | string[]> = Object.create(null);
  for (const pair of pairs) {
    const [name, value] = checkHeader(...pair);
    const earlier = headers[name];
    if (name === 'host' && earlier !== undefined) continue;
    if (Array.isArray(earlier)) earlier.push(value);
    else if (!MANAGED_HEADERS.includes(name)) headers[name] = earlier === undefined ? value : [earlier, value];
  }
  return { ...headers };
}

function parseUrl(text: string, base?: string): URL {
  let url: URL;
  try {
    url = new URL(text, base);
  } catch {
    throw new BadJobError(`${quote(redact(text))} is not a URL. Write one like https://example.com/a.`);
  }
  if (url.protocol !== 'http:' && url.protocol !== 'https:')
    throw new BadJobError(`${url.protocol} URLs can't be fetched. Use http or https.`);
  return url;
}

export function unescaped(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** The `Authorization` header for a URL's `user:password`. */
export function basicCredentials(username: string, password: string): string {
  return `Basic ${Buffer.from(`${unescaped(username)}:${unescaped(password)}`).toString('base64')}`;
}

/**
 * Makes an HTTP task. A `user:password@` in the URL is moved into a header, so that no printed or stored URL has it.
 */
export function httpTask(
  method: string,
  address: string,
  given: RequestHeaders = NO_HEADERS,
  body?: Buffer | Upload,
  base?: string,
): HttpTask {
  if (latest && address.startsWith(latest.origin) && PLAIN_PATH.test(address.slice(latest.origin.length)))
    return { kind: 'http', method, url: address, origin: latest.origin, host: latest.host, headers: given, body };
  const url = parseUrl(address, base);
  latest = { origin: url.origin, host: url.host };
  let headers = given;
  if (url.username || url.password) {
    headers = { authorization: basicCredentials(url.username, url.password), ...headers };
    url.username = '';
    url.password = '';
  }
  const hash = url.href.indexOf('#');
  return {
    kind: 'http',
    method,
    url: hash < 0 ? url.href : url.href.slice(0, hash),
    origin: latest.origin,
    host: latest.host,
    headers,
    body,
  };
}

/**
 * Decodes a URL from a header, whose value has one character for each byte. Bytes that are not UTF-8 are
 * percent-encoded, so the server gets them back unchanged.
 */
export function urlInHeader(value: string): string {
  const bytes = Buffer.from(value, 'latin1');
  return isUtf8(bytes)
    ? bytes.toString()
    : value.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
}

/**
 * The request that follows a redirect. No list of credential headers is complete, so only headers that are known to be
 * harmless are sent to another origin.
 */
export function redirected(task: HttpTask, status: number, location: string): HttpTask {
  const becomesGet = status === 303 ? task.method !== 'HEAD' : status <= 302 && task.method === 'POST';
  const address = urlInHeader(location);
  const sameOrigin = parseUrl(address, task.url).origin === task.origin;
  const headers = Object.entries(task.headers).filter(
    ([name]) =>
      !(becomesGet && name.startsWith('content-')) &&
      (sameOrigin || (HARMLESS_HEADER.test(name) && !isSecretName(name))),
  );
  const body = !becomesGet && (Buffer.isBuffer(task.body) || task.body instanceof Upload) ? task.body : undefined;
  const hop = httpTask(becomesGet ? 'GET' : task.method, address, Object.fromEntries(headers), body, task.url);
  return { ...hop, firstUrl: task.firstUrl ?? task.url, cookies: task.cookies, secrets: task.secrets };
}
