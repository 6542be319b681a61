import type { Socket } from 'node:net';
import type { Dispatcher } from 'undici';
import { codedError, codeOf } from '../../support/errors.js';
import { WrongProtocolError } from './faults.js';
import { MAX_HEADER_BYTES } from './head-repair.js';
import { Http2Request, isOpen, type Request, type Session } from './http2-request.js';

/** As long as undici keeps an idle connection. */
const IDLE_TIMEOUT_MS = 4000;
/** The default of 64 KiB would allow a download only that much for each round trip. */
const WINDOW_BYTES = 4 << 20;
const MAX_HEADERS = 4096;
/** Node counts a body that is waiting to be sent, and by default refuses a response while that is over 10 MB. */
const MAX_SESSION_MEGABYTES = 1 << 20;

/**
 * Stands in for undici's `Client` if a server speaks only HTTP/2: it carries one request at a time, on a socket that it
 * opens on demand. It uses Node's HTTP/2, because undici's destroys the socket at any GOAWAY. That would lose the answer
 * to a POST that the server is still working on, and not say which requests the server has left unprocessed.
 */
export class Http2Client {
  private session: Session | undefined;
  private current: Http2Request | undefined;
  private idleTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly origin: URL,
    private readonly connect: () => Promise<Socket>,
    /** Called if the server turns out not to speak HTTP/2, as when another has taken its place. */
    private readonly onOtherProtocol: () => void,
  ) {}

  dispatch(options: Request, handler: Dispatcher.DispatchHandler): void {
    clearTimeout(this.idleTimer);
    const request = new Http2Request(options, handler, (isReusable) => (isReusable ? this.rest() : this.close()));
    this.current = request;
    const send = (session: Session): void => request.send(session, this.origin);
    if (this.session && isOpen(this.session)) return void send(this.session);
    this.close();
    this.open(request).then(send, (error: Error) => request.fail(error));
  }

  destroy(): void {
    this.current?.fail(new Error('given up'));
    this.close();
  }

  /** Waits for the server's settings, so that a request is never written to a server that can't read it. */
  private async open(request: Http2Request): Promise<Session> {
    const socket = await this.connect();
    if (request.hasEnded) {
      socket.destroy();
      throw new Error('given up');
    }
    const http2 = process.getBuiltinModule('node:http2').connect(this.origin, {
      createConnection: () => socket,
      maxSessionMemory: MAX_SESSION_MEGABYTES,
      maxHeaderListPairs: MAX_HEADERS,
      settings: { enablePush: false, initialWindowSize: WINDOW_BYTES, maxHeaderListSize: MAX_HEADER_BYTES },
    });
    const session: Session = { http2, socket };
    this.session = session;
    http2.on('goaway', (code: number, lastStreamId: number) => {
      session.goAway = { code, lastStreamId };
    });
    return new Promise((resolve, reject) => {
      let hasSettings = false;
      http2.once('remoteSettings', () => {
        hasSettings = true;
        if (!http2.destroyed) http2.setLocalWindowSize(WINDOW_BYTES);
        resolve(session);
      });
      // Node's session reports an error only once its socket has closed, which never happens after some TLS alerts.
      socket.once('error', reject);
      http2.once('close', () => reject(codedError('the server closed the connection', 'UND_ERR_SOCKET')));
      // Once a stream is open, it reports the session's errors too.
      http2.on('error', (error: Error) => {
        if (hasSettings || codeOf(error) !== 'ERR_HTTP2_ERROR') return reject(error);
        this.onOtherProtocol();
        reject(new WrongProtocolError('the server no longer speaks HTTP/2'));
      });
    });
  }

  private rest(): void {
    this.current = undefined;
    this.session?.http2.unref();
    this.idleTimer = setTimeout(() => this.close(), IDLE_TIMEOUT_MS).unref();
  }

  private close(): void {
    clearTimeout(this.idleTimer);
    this.session?.http2.destroy();
    this.session?.socket.destroy();
    this.session = undefined;
  }
}
