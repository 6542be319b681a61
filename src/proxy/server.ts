import { createServer, type IncomingMessage, type Server, ServerResponse } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { causeOf, FatalError } from '../support/errors.js';
import { answer } from './client-reply.js';
import type { ProxyRequests } from './requests.js';

const MAX_HEADER_BYTES = 16 << 10;
const HEADERS_TIMEOUT_MS = 10_000;
/** Above the idle timeouts of common clients and load balancers, so that they close first and lose no request. */
const KEEP_ALIVE_MS = 65_000;
const BACKLOG = 4096;

export interface Address {
  host: string;
  port: number;
}

/** The proxy's HTTP server. It accepts connections, and hands each request to `ProxyRequests`. */
export class ProxyServer {
  private readonly server: Server;
  private readonly sockets = new Set<Socket>();
  private isDraining = false;

  constructor(private readonly requests: ProxyRequests) {
    // No `requestTimeout`: a request may wait hours for its permit. `ProxyRequests` ends those of stalled clients.
    const options = {
      maxHeaderSize: MAX_HEADER_BYTES,
      headersTimeout: HEADERS_TIMEOUT_MS,
      requestTimeout: 0,
      keepAliveTimeout: KEEP_ALIVE_MS,
      connectionsCheckingInterval: 1000,
    };
    this.server = createServer(options, (request, response) => this.serve(request, response));
    this.server.on('upgrade', (request: IncomingMessage, socket: Socket, head: Buffer) =>
      this.upgrade(request, socket, head),
    );
    this.server.on('connection', (socket: Socket) => {
      if (!this.sockets.has(socket)) socket.once('close', () => this.sockets.delete(socket));
      this.sockets.add(socket);
    });
  }

  /** Returns the URL that it listens on. */
  async listen({ host, port }: Address): Promise<string> {
    try {
      await new Promise<void>((resolve, reject) =>
        this.server.on('error', reject).listen({ host, port, backlog: BACKLOG }, resolve),
      );
    } catch (error) {
      throw new FatalError(`can't listen on ${host}:${port}: ${causeOf(error)}. Give another address with --listen.`);
    }
    const bound = this.server.address() as AddressInfo;
    return `http://${bound.family === 'IPv6' ? `[${bound.address}]` : bound.address}:${bound.port}`;
  }

  /** Takes no more connections, and resolves when the last has had its answer. */
  drain(): Promise<void> {
    this.isDraining = true;
    return new Promise((resolve) => this.server.close(() => resolve()));
  }

  destroy(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  private serve(request: IncomingMessage, response: ServerResponse, upgrade?: string): void {
    response.once('close', () => this.isDraining && this.server.closeIdleConnections());
    // An error in one request must not crash the proxy.
    this.requests
      .handle(request, response, upgrade)
      .catch(() => answer(response, 500, 'The proxy could not handle this request.\n'));
  }

  private upgrade(request: IncomingMessage, socket: Socket, head: Buffer): void {
    if (head.length > 0) socket.unshift(head);
    if (request.headers.upgrade?.toLowerCase() !== 'websocket') {
      // Only WebSockets are upgraded: an HTTP/2 tunnel would carry any number of requests on one permit. Any other
      // request is fed to the server again without its Upgrade header.
      const { method, url, httpVersion, rawHeaders } = request;
      const fields = rawHeaders.flatMap((name, index) =>
        index % 2 === 0 && name.toLowerCase() !== 'upgrade' ? [`${name}: ${rawHeaders[index + 1]}\r\n`] : [],
      );
      socket.unshift(Buffer.from(`${method} ${url} HTTP/${httpVersion}\r\n${fields.join('')}\r\n`, 'latin1'));
      this.server.emit('connection', socket);
      return;
    }
    const response = new ServerResponse(request);
    response.shouldKeepAlive = false;
    response.assignSocket(socket);
    response.once('finish', () => socket.destroySoon());
    socket.on('error', () => socket.destroy()).on('drain', () => response.emit('drain'));
    socket.once('end', () => response.socket && socket.destroy());
    this.serve(request, response, 'websocket');
  }
}
