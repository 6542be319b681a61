import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';

export interface Serving {
  /** They stand in for the usual ones. One that is `undefined` is left out. */
  headers?: OutgoingHttpHeaders;
  status?: number;
  /** Stand in for the range that was asked for. */
  start?: number;
  end?: number;
  ignoresRange?: boolean;
  /** How many bytes are sent before the connection is cut, or else left hanging. */
  only?: number;
  hangs?: boolean;
}

/** Serves a file by `Range`. It ignores `If-Range`, as some servers do. */
export function sendFile(request: IncomingMessage, response: ServerResponse, file: Buffer, how: Serving = {}): void {
  const asked = how.ignoresRange ? undefined : /^bytes=(\d+)-$/.exec(request.headers.range ?? '')?.[1];
  const { start = Number(asked ?? 0), end = file.length, only = file.length } = how;
  if (start >= file.length) return void response.writeHead(416, { 'content-range': `bytes */${file.length}` }).end();
  const body = file.subarray(start, end);
  const headers = Object.entries({
    etag: '"one"',
    'content-length': body.length,
    'content-range': asked && `bytes ${start}-${start + body.length - 1}/${file.length}`,
    ...how.headers,
  }).filter(([, value]) => value !== undefined);
  response.writeHead(how.status ?? (asked ? 206 : 200), Object.fromEntries(headers));
  if (how.only === undefined || only > body.length) response.end(body);
  else response.write(body.subarray(0, only), () => how.hangs || response.socket?.end());
}
