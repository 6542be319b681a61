import type { ClientHttp2Session, ClientHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import type { Dispatcher } from 'undici';
import type { RequestHeaders } from '../../job/job.js';
import { BadJobError, causeOf, codedError, codeOf } from '../../support/errors.js';
import { UnprocessedError } from './faults.js';
import { requestHeadersOf, responseHeadersOf } from './http2-headers.js';

const REFUSED_STREAM = 7;

/** The part of undici's options that the executor uses. A timeout of 0 is none. */
export interface Request {
  method: string;
  path: string;
  headers: RequestHeaders;
  body: Buffer | Readable | undefined;
  upgrade: string | undefined;
  headersTimeout: number;
  bodyTimeout: number;
}

export interface Session {
  http2: ClientHttp2Session;
  socket: Socket;
  /** The server's latest GOAWAY. It has not processed any stream after `lastStreamId`. */
  goAway?: { code: number; lastStreamId: number };
}

export function isOpen({ http2, socket }: Session): boolean {
  return !http2.closed && !http2.destroyed && !socket.destroyed;
}

function isUnprocessed({ id = 0, rstCode }: ClientHttp2Stream, { goAway }: Session): boolean {
  if (goAway && id > goAway.lastStreamId) return true;
  // Node copies the error code of a GOAWAY to every stream, even to those that were processed.
  return rstCode === REFUSED_STREAM && goAway?.code !== REFUSED_STREAM;
}

/** Sends one request on a stream of Node's HTTP/2, and reports to a handler as undici would. */
export class Http2Request implements Dispatcher.DispatchController {
  hasEnded = false;
  paused = false;
  readonly aborted = false;
  readonly reason = null;
  private stream: ClientHttp2Stream | undefined;
  private hasResponse = false;
  /** The bytes of the body that Node has received, and that the handler has not yet been given. */
  private unreadBytes = 0;
  private silenceTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly request: Request,
    private readonly handler: Dispatcher.DispatchHandler,
    private readonly onEnd: (isReusable: boolean) => void,
  ) {
    this.watchSilence(request.headersTimeout);
    if (!Buffer.isBuffer(request.body)) request.body?.on('error', (error: Error) => this.fail(error));
  }

  send(session: Session, origin: URL): void {
    if (this.hasEnded) return;
    if (!isOpen(session)) return void this.fail(new UnprocessedError('the server is closing its connections'));
    const { body, upgrade } = this.request;
    if (upgrade)
      return void this.fail(new BadJobError('the server speaks only HTTP/2, and a WebSocket needs HTTP/1.1'));
    const length = body === undefined ? 0 : Buffer.isBuffer(body) ? body.length : undefined;
    try {
      this.stream = session.http2.request(requestHeadersOf(this.request, origin, length), { endStream: length === 0 });
    } catch (error) {
      return void this.fail(new BadJobError(`can't be sent over HTTP/2: ${causeOf(error)}`));
    }
    session.http2.ref();
    this.listen(this.stream, session);
    this.handler.onRequestStart?.(this, undefined);
    if (!body || length === 0) return;
    if (Buffer.isBuffer(body)) this.stream.end(body);
    else body.on('data', () => this.silenceTimer?.refresh()).pipe(this.stream);
  }

  pause(): void {
    this.paused = true;
    this.stream?.pause();
  }

  resume(): void {
    this.paused = false;
    this.silenceTimer?.refresh();
    this.stream?.resume();
  }

  abort(reason: Error): void {
    this.fail(reason);
  }

  fail(error: Error): void {
    if (this.end(false)) this.handler.onResponseError?.(this, error);
  }

  private listen(stream: ClientHttp2Stream, session: Session): void {
    let failure: Error | undefined;
    let isWhole = false;
    // Node also emits 'end' if the server resets the stream without an error code, in the middle of the body. The only
    // difference is that a whole body ends before its stream is closed.
    const push = stream.push.bind(stream);
    stream.push = (chunk: Buffer | null): boolean => {
      if (chunk) this.unreadBytes += chunk.length;
      else if (!stream.closed && !stream.destroyed) {
        isWhole = true;
        process.nextTick(() => this.complete(stream));
      }
      return push(chunk);
    };
    const onClose = (): void => {
      if (isWhole && this.hasResponse) this.complete(stream);
      else if (!this.hasResponse && isUnprocessed(stream, session))
        this.fail(new UnprocessedError('the server turned the request away without processing it'));
      else this.fail(brokenOff(failure));
    };
    stream.on('error', (error: Error) => {
      failure = error;
    });
    stream.once('close', onClose).once('end', onClose);
    stream.once('response', (head, _flags: number, raw: string[] = []) => {
      if (this.hasEnded) return;
      this.hasResponse = true;
      this.watchSilence(this.request.bodyTimeout);
      this.handler.onResponseStart?.(this, Number(head[':status']), responseHeadersOf(raw), '');
      stream.on('data', (chunk: Buffer) => this.deliver(chunk));
    });
  }

  private deliver(chunk: Buffer): void {
    this.unreadBytes -= chunk.length;
    this.silenceTimer?.refresh();
    if (!this.hasEnded) this.handler.onResponseData?.(this, chunk);
  }

  /** Passes on the rest of the body even to a handler that has paused, as Node drops it if the connection closes. */
  private complete(stream: ClientHttp2Stream): void {
    if (this.hasEnded || !this.hasResponse) return;
    stream.removeAllListeners('data');
    for (let chunk = stream.read(); chunk !== null; chunk = stream.read()) this.deliver(chunk);
    if (this.unreadBytes > 0) this.fail(brokenOff(undefined));
    // A server may answer before it has read the request's body, which leaves the stream open.
    else if (this.end(stream.writableFinished || stream.closed)) this.handler.onResponseEnd?.(this, {});
  }

  private watchSilence(ms: number): void {
    clearTimeout(this.silenceTimer);
    const onSilence = (): void => {
      if (!this.paused) this.fail(codedError('the server went silent', 'UND_ERR_BODY_TIMEOUT'));
    };
    this.silenceTimer = ms > 0 ? setTimeout(onSilence, ms) : undefined;
  }

  /** Returns false if the request had ended already. */
  private end(isReusable: boolean): boolean {
    if (this.hasEnded) return false;
    this.hasEnded = true;
    this.watchSilence(0);
    const { body } = this.request;
    if (!Buffer.isBuffer(body)) body?.destroy();
    this.onEnd(isReusable);
    return true;
  }
}

/** An error of the socket is kept, since its code says what happened. */
function brokenOff(error: Error | undefined): Error {
  if (error && !codeOf(error)?.startsWith('ERR_HTTP2')) return error;
  const code = /NGHTTP2_(\w+)/.exec(error?.message ?? '')?.[1];
  return new Error(`the HTTP/2 stream was closed before the response had ended${code ? ` (${code})` : ''}`);
}
