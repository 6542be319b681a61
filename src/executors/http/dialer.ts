import type { Socket } from 'node:net';
import { buildConnector, Client } from 'undici';
import { unescaped } from '../../job/http-task.js';
import { afterAwake } from '../../support/awake.js';
import type { Clock } from '../../support/clock.js';
import { BadJobError, codeOf } from '../../support/errors.js';
import { bareHost, portOf, proxyChooser, proxyHeaders } from './proxies.js';
import { connectTcp } from './tcp.js';
import { trustedBy } from './trust.js';

const CONNECT_TIMEOUT_MS = 10_000;

export interface DialerOptions {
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
}

function codedError(message: string, code: string): Error {
  return Object.assign(new Error(message), { code });
}

/** Opens connections: directly or through a proxy, with TLS or without. */
export class Dialer {
  private readonly proxyFor: (target: URL) => URL | undefined;
  private startTls: buildConnector.connector | undefined;

  constructor(private readonly options: DialerOptions) {
    this.proxyFor = proxyChooser(options.environment);
  }

  routeTo(origin: string): Route {
    const target = new URL(origin);
    const proxy = this.proxyFor(target);
    return { target, proxy, isForwarded: target.protocol === 'http:' && proxy?.protocol.startsWith('http') === true };
  }

  /** Aborting `control` stops the connection attempt. `servername` is the name that the certificate must have. */
  async dial(route: Route, servername: string | undefined, control: AbortController): Promise<Socket> {
    const { signal } = control;
    const timeOut = (): void => control.abort(codedError('timed out connecting', 'UND_ERR_CONNECT_TIMEOUT'));
    const cancel = afterAwake(this.options.clock, CONNECT_TIMEOUT_MS, timeOut);
    let socket: Socket | undefined;
    const connecting = async (): Promise<Socket> => {
      const { target, proxy, isForwarded } = route;
      const first = proxy ?? target;
      socket = await connectTcp(bareHost(first), portOf(first), signal);
      if (proxy?.protocol === 'https:') socket = await this.secure(socket, proxy, undefined);
      if (proxy && !isForwarded) socket = await tunnel(socket, proxy, target);
      return target.protocol === 'https:' ? this.secure(socket, target, servername) : socket;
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

  private secure(httpSocket: Socket, url: URL, servername: string | undefined): Promise<Socket> {
    const { environment, insecure } = this.options;
    this.startTls ??= buildConnector(
      insecure ? { timeout: 0, rejectUnauthorized: false } : { timeout: 0, secureContext: trustedBy(environment) },
    );
    const { host, protocol, port } = url;
    return new Promise((resolve, reject) =>
      this.startTls?.({ hostname: bareHost(url), host, protocol, port, servername, httpSocket }, (error, socket) =>
        error ? reject(error) : resolve(socket),
      ),
    );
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
