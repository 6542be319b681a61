import type { Socket } from 'node:net';
import { createSecureContext } from 'node:tls';
import { buildConnector, Client } from 'undici';
import { unescaped } from '../../job/http-task.js';
import { afterAwake } from '../../support/awake.js';
import type { Clock } from '../../support/clock.js';
import { BadJobError, codedError, codeOf } from '../../support/errors.js';
import type { ClientIdentity } from './certificates.js';
import { bareHost, portOf, proxyChooser, proxyHeaders } from './proxies.js';
import { connectTcp, connectUnix } from './tcp.js';
import { tlsNameOf } from './tls-faults.js';
import { trustedBy } from './trust.js';

const CONNECT_TIMEOUT_MS = 10_000;

/** The code of the error for a server that refuses HTTP/1.1 in the TLS handshake. */
export const REFUSES_HTTP1 = 'REFUSES_HTTP1';

/** These apply to servers, and not to a proxy on the way, as in curl. */
export interface ConnectionOptions {
  identity?: ClientIdentity;
  /** The only certificate authorities to trust, in PEM. */
  authorities?: Buffer;
  unixSocket?: string;
}

export interface DialerOptions extends ConnectionOptions {
  clock: Clock;
  environment: NodeJS.ProcessEnv;
  insecure?: boolean;
}

/** How to reach a server: directly, or through a proxy. */
export interface Route {
  target: URL;
  proxy: URL | undefined;
  /**
   * Whether requests go to the proxy with absolute URLs, instead of through a tunnel. Many proxies refuse a tunnel to
   * port 80, so plain HTTP is forwarded, as curl does.
   */
  isForwarded: boolean;
  sendsCertificate: boolean;
}

/**
 * Whom a TLS connection is to. HTTP/2 is offered only to a server that has not agreed to HTTP/1.1, because most
 * servers that speak both would choose it.
 */
type Peer = 'proxy' | 'http1' | 'http2';

/** Opens connections: directly or through a proxy, with TLS or without. */
export class Dialer {
  private readonly proxyFor: (target: URL) => URL | undefined;
  private readonly connectors: Partial<Record<Peer, buildConnector.connector>> = {};

  constructor(private readonly options: DialerOptions) {
    this.proxyFor = proxyChooser(options.unixSocket === undefined ? options.environment : {});
  }

  get usesTcp(): boolean {
    return this.options.unixSocket === undefined;
  }

  routeTo(origin: string): Route {
    const target = new URL(origin);
    const proxy = this.proxyFor(target);
    const isPlain = target.protocol === 'http:';
    const isForwarded = isPlain && proxy?.protocol.startsWith('http') === true;
    return { target, proxy, isForwarded, sendsCertificate: !isPlain && this.options.identity !== undefined };
  }

  /** Aborting `control` stops the connection attempt. `servername` is the name that the certificate must have. */
  async dial(route: Route, servername: string | undefined, control: AbortController, peer: Peer): Promise<Socket> {
    const { signal } = control;
    const timeOut = (): void => control.abort(codedError('timed out connecting', 'UND_ERR_CONNECT_TIMEOUT'));
    const cancel = afterAwake(this.options.clock, CONNECT_TIMEOUT_MS, timeOut);
    let socket: Socket | undefined;
    const connecting = async (): Promise<Socket> => {
      const { target, proxy, isForwarded } = route;
      const first = proxy ?? target;
      const { unixSocket } = this.options;
      socket = await (unixSocket
        ? connectUnix(unixSocket, signal)
        : connectTcp(bareHost(first), portOf(first), signal));
      if (proxy?.protocol === 'https:') socket = await this.secure(socket, proxy, undefined, 'proxy');
      if (proxy && !isForwarded) socket = await tunnel(socket, proxy, target);
      return target.protocol === 'https:' ? this.secure(socket, target, servername, peer) : socket;
    };
    try {
      return await new Promise((resolve, reject) => {
        signal.addEventListener('abort', () => reject(signal.reason));
        connecting().then(resolve, reject);
      });
    } catch (error) {
      socket?.destroy();
      throw error;
    } finally {
      cancel();
    }
  }

  private secure(httpSocket: Socket, url: URL, servername: string | undefined, peer: Peer): Promise<Socket> {
    this.connectors[peer] ??= this.connectorFor(peer);
    const { host, protocol, port } = url;
    return new Promise((resolve, reject) =>
      this.connectors[peer]?.(
        { hostname: bareHost(url), host, protocol, port, servername, httpSocket },
        (error, socket) => {
          if (!error) resolve(socket);
          else if (peer !== 'http1' || !tlsNameOf(error).endsWith('NO_APPLICATION_PROTOCOL')) reject(error);
          else reject(codedError('the server refuses HTTP/1.1', REFUSES_HTTP1));
        },
      ),
    );
  }

  private connectorFor(peer: Peer): buildConnector.connector {
    const { environment, insecure } = this.options;
    const { identity, authorities }: ConnectionOptions = peer === 'proxy' ? {} : this.options;
    const ca = insecure ? undefined : (authorities ?? trustedBy(environment));
    return buildConnector({
      timeout: 0,
      allowH2: peer === 'http2',
      secureContext: ca || identity ? createSecureContext({ ...identity, ca }) : undefined,
      ...(insecure && { rejectUnauthorized: false }),
    });
  }
}

/** Asks a SOCKS or HTTP proxy, over `socket`, for a tunnel to `target`. */
async function tunnel(socket: Socket, proxy: URL, target: URL): Promise<Socket> {
  if (proxy.protocol.startsWith('socks')) {
    const { SocksClient } = await import('socks');
    const [userId, password] = [proxy.username, proxy.password].map(unescaped);
    const type = proxy.protocol.startsWith('socks4') ? 4 : 5;
    const opened = await SocksClient.createConnection({
      command: 'connect',
      existing_socket: socket,
      proxy: { host: bareHost(proxy), port: portOf(proxy), type, userId, password },
      destination: { host: bareHost(target), port: portOf(target) },
    });
    // The socks library resumes the socket one event loop iteration later. Wait for that, as undici uses `read()`.
    await new Promise((resolve) => setImmediate(resolve));
    return opened.socket;
  }
  const authority = `${target.hostname}:${portOf(target)}`;
  const client = new Client(`http://${proxy.host}`, {
    connect: (_, callback): void => queueMicrotask(() => callback(null, socket)),
  });
  const answer = await client
    .connect({ path: authority, headers: { host: authority, ...proxyHeaders(proxy) } })
    .catch((error: unknown) => {
      // The request's own undici client would take this error's code as a reason to dial again, at once and for ever.
      if (codeOf(error) !== 'UND_ERR_SOCKET') throw error;
      throw new Error(`the proxy ${proxy.host} closed the connection when asked for a tunnel`);
    });
  if (answer.statusCode === 200) return answer.socket as Socket;
  const message = `the proxy ${proxy.host} answered ${answer.statusCode} when asked for a tunnel`;
  throw answer.statusCode < 500 ? new BadJobError(message) : new Error(message);
}
