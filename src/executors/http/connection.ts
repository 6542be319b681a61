import { isIP, type Socket } from 'node:net';
import { Client, type Dispatcher } from 'undici';
import { BadJobError, codedError, codeOf } from '../../support/errors.js';
import type { ListNode } from '../../support/linked-list.js';
import { alpnOf, type Protocol, probeForHttp1 } from './alpn.js';
import { type Dialer, REFUSES_HTTP1, type Route } from './dialer.js';
import { WrongProtocolError } from './faults.js';
import { HeadRepair, MAX_HEADER_BYTES } from './head-repair.js';
import { Http2Client } from './http2-client.js';
import type { Request } from './http2-request.js';
import type { IdleTimeoutEstimator } from './idle-timeout.js';
import { type OtherProtocol, watchForOtherProtocol } from './other-protocol.js';
import { EXPECTS_TLS, tlsNameOf } from './tls-faults.js';

const HANG_UP_CODES = ['UND_ERR_SOCKET', 'ECONNRESET', 'EPIPE'];
/** One or two hang-ups may be chance. */
const MAX_HANG_UPS = 3;
const HUNG_UP = 'the server hung up without an answer. It may have rejected the client certificate: check --cert';

/** The pool's state for one origin. */
export interface Server {
  route: Route;
  /** The most recently used connection is last. */
  idle: Connection[];
  idleTimeout: IdleTimeoutEstimator;
  speaksOnlyHttp2: boolean;
  /** Whether it is known to speak HTTP/1.1 without saying so in the TLS handshake. */
  hasUnstatedHttp1: boolean;
  hasAnswered: boolean;
  /** How often it hung up before its first answer, in a run with a client certificate. */
  hangUps: number;
}

/** A connection that carries one request at a time. Wraps a client whose socket is opened on demand. */
export class Connection {
  readonly repair = new HeadRepair();
  socket: Socket | undefined;
  /** When the connection last became idle. Cleared when the next response begins. */
  idleSince: number | undefined;
  /** How long the connection had been idle when the current request took it. */
  idleMs = 0;
  takenAt = 0;
  /** The connection's node in the pool's list of idle connections, while it is idle. */
  idleNode: ListNode<Connection> | undefined;
  private client: Client | Http2Client;
  private dialing: AbortController | undefined;
  /** Why the server ended TLS after the handshake. undici reports only the close that follows. */
  private alert: Error | undefined;
  /** The current request, until its response begins. */
  private pending: { request: Request; handler: Dispatcher.DispatchHandler } | undefined;

  constructor(
    readonly server: Server,
    private readonly dialer: Dialer,
    private readonly onClose: (connection: Connection, isByServer: boolean) => void,
  ) {
    this.client = server.speaksOnlyHttp2 ? this.http2Client() : this.http1Client();
  }

  /**
   * Whether the server reset the connection. undici, and sometimes Node, mistake a reset for the normal end of a body
   * that has no length. After a reset a TCP socket has no remote address, whereas after an orderly close it still does.
   */
  get wasReset(): boolean {
    const { socket } = this;
    if (!socket || this.client instanceof Http2Client) return false;
    return socket.errored ? codeOf(socket.errored) !== 'UND_ERR_INFO' : this.dialer.usesTcp && !socket.remoteAddress;
  }

  dispatch(request: Request, handler: Dispatcher.DispatchHandler): void {
    this.pending = { request, handler };
    this.client.dispatch(request, handler);
  }

  noteResponse(): void {
    this.idleSince = undefined;
    this.pending = undefined;
    this.server.hasAnswered = true;
  }

  /**
   * The likely reason behind an error. Some servers, Node's among them, reject a client certificate by hanging up with
   * no reason given. If a server has done nothing else, waiting as for an outage would not help.
   */
  explain(error: Error): Error {
    const { server, alert } = this;
    if (!HANG_UP_CODES.includes(codeOf(error) ?? '')) return error;
    if (alert) return alert;
    if (!server.route.sendsCertificate || server.hasAnswered) return error;
    return ++server.hangUps < MAX_HANG_UPS ? new Error(HUNG_UP) : new BadJobError(HUNG_UP);
  }

  destroy(): void {
    this.dialing?.abort(new Error('given up while connecting'));
    if (this.client instanceof Http2Client) this.client.destroy();
    else this.client.destroy().catch(() => undefined);
  }

  private http1Client(): Client {
    return new Client(this.server.route.target.origin, {
      maxHeaderSize: MAX_HEADER_BYTES,
      connect: ({ servername }, callback): void => {
        const onOpen = (socket: Socket): void => {
          const { route, hasAnswered } = this.server;
          if (!hasAnswered && !route.isForwarded) watchForOtherProtocol(socket, (protocol) => this.errorFor(protocol));
          this.repair.attach(socket);
          callback(null, socket);
        };
        const onError = (error: Error): void =>
          codeOf(error) === REFUSES_HTTP1 ? this.switchToHttp2() : callback(error, null);
        this.open(servername, 'http1').then(onOpen, onError);
      },
    });
  }

  private http2Client(): Http2Client {
    const connect = (): Promise<Socket> => this.open(servernameIn(this.pending?.request), 'http2');
    return new Http2Client(this.server.route.target, connect, () => {
      Object.assign(this.server, { speaksOnlyHttp2: false, hasAnswered: false });
    });
  }

  /** Nothing has been sent yet, so the request moves to a new client. undici's holds no socket, and is just dropped. */
  private switchToHttp2(): void {
    this.server.speaksOnlyHttp2 = true;
    this.client = this.http2Client();
    if (this.pending) this.client.dispatch(this.pending.request, this.pending.handler);
  }

  private errorFor(protocol: OtherProtocol): Error {
    if (protocol === 'tls') return new BadJobError(EXPECTS_TLS);
    this.server.speaksOnlyHttp2 = true;
    return new WrongProtocolError('the server speaks only HTTP/2');
  }

  private async dial(servername: string | undefined, protocol: Protocol, control: AbortController): Promise<Socket> {
    const { server } = this;
    const dial = (offer: Protocol): Promise<Socket> => this.dialer.dial(server.route, servername, control, offer);
    const first = await dial(protocol);
    if (protocol === 'http2' || alpnOf(first) !== false || server.hasUnstatedHttp1) return first;
    first.destroy();
    const socket = await probeForHttp1(dial);
    if (!socket) {
      control.signal.throwIfAborted();
      throw codedError('the server refuses HTTP/1.1', REFUSES_HTTP1);
    }
    server.hasUnstatedHttp1 = true;
    return socket;
  }

  private async open(servername: string | undefined, protocol: Protocol): Promise<Socket> {
    this.idleSince = undefined;
    this.dialing = new AbortController();
    const socket = await this.dial(servername, protocol, this.dialing);
    this.dialing = undefined;
    this.socket = socket;
    this.alert = undefined;
    socket.on('error', (error: Error) => {
      if (tlsNameOf(error).includes('_ALERT_')) this.alert = error;
    });
    return socket.once('close', () =>
      this.onClose(this, socket.readableEnded || codeOf(socket.errored) === 'ECONNRESET'),
    );
  }
}

/** As in undici, a `Host` header names the server whose certificate is expected. */
function servernameIn(request: Request | undefined): string | undefined {
  const name = String(request?.headers.host ?? '').replace(/:\d*$/, '');
  return name === '' || name.startsWith('[') || isIP(name) ? undefined : name;
}
