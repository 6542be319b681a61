import type { Clock } from '../../support/clock.js';
import { mostIdleConnections } from '../../support/descriptors.js';
import { LinkedList } from '../../support/linked-list.js';
import { Connection, type Server } from './connection.js';
import type { Dialer } from './dialer.js';
import { IdleTimeoutEstimator } from './idle-timeout.js';

const MAX_REMEMBERED_SERVERS = 4096;
/**
 * If a request with one of these methods hits a closing connection, it can't be sent again, as it may have taken
 * effect.
 */
const NON_IDEMPOTENT_METHODS = ['POST', 'PATCH'];

/**
 * A pool of keep-alive connections, with a limit on idle connections across all servers, which undici's pools lack. It
 * avoids reusing a connection that has been idle for so long that the server may be closing it.
 */
export class ConnectionPool {
  private readonly servers = new Map<string, Server>();
  /** The idle connections of all servers, the longest idle first. */
  private readonly idle = new LinkedList<Connection>();
  private readonly maxIdle = mostIdleConnections();

  constructor(
    private readonly dialer: Dialer,
    private readonly clock: Clock,
  ) {}

  take(origin: string, method: string): Connection {
    const server = this.serverAt(origin);
    const now = this.clock.now();
    const connection =
      this.reusable(server, NON_IDEMPOTENT_METHODS.includes(method), now) ??
      new Connection(server, this.dialer, (closed, isByServer) => this.noteClose(closed, isByServer));
    connection.takenAt = now;
    return connection;
  }

  /** Returns a connection to the pool, after its response has been read completely. */
  release(connection: Connection): void {
    if (connection.socket?.destroyed !== false) return void connection.destroy();
    connection.idleSince = this.clock.now();
    connection.server.idleTimeout.noteExchange(connection.idleSince - connection.takenAt);
    connection.server.idle.push(connection);
    connection.idleNode = this.idle.add(connection);
    if (this.idle.size > this.maxIdle && this.idle.first) this.drop(this.idle.first.item);
  }

  private reusable({ idle, idleTimeout }: Server, isNonIdempotent: boolean, now: number): Connection | undefined {
    if (idle[0]) idleTimeout.noteOpen(now - (idle[0].idleSince ?? now));
    const safeMs = isNonIdempotent ? idleTimeout.provenMs(now) : idleTimeout.likelyMs(now);
    for (let connection = idle.at(-1); connection; connection = idle.at(-1)) {
      const idleMs = now - (connection.idleSince ?? now);
      if (idleMs < safeMs) {
        idle.pop();
        this.idle.remove(connection.idleNode);
        connection.idleNode = undefined;
        connection.idleMs = idleMs;
        return connection;
      }
      const probeMs = isNonIdempotent ? idleTimeout.probeMsFor(idleMs, now) : undefined;
      if (probeMs !== undefined) return void this.probeIdleTimeout(connection, probeMs);
      this.drop(connection);
    }
    return undefined;
  }

  /**
   * Tests whether the server allows an idle time of `probeMs`, by leaving the connection open that long. It is then
   * closed, because a server may serve only one connection at a time.
   */
  private probeIdleTimeout(connection: Connection, probeMs: number): void {
    const { idleSince = 0, server } = connection;
    const onDue = (): void => {
      if (!connection.idleNode || connection.idleSince !== idleSince) return;
      server.idleTimeout.noteOpen(probeMs);
      this.drop(connection);
    };
    this.clock.at(idleSince + probeMs, onDue, { background: true });
  }

  private noteClose(connection: Connection, isByServer: boolean): void {
    const { server, idleSince, idleNode } = connection;
    const now = this.clock.now();
    const afterMs = idleNode ? now - (idleSince ?? now) : connection.idleMs;
    if (isByServer && idleSince !== undefined) server.idleTimeout.noteClose(afterMs, now);
    // undici closes a connection once it has been idle for as long as `Keep-Alive` allows.
    else if (idleNode) server.idleTimeout.noteOpen(afterMs);
    if (idleNode) this.drop(connection);
  }

  private drop(connection: Connection): void {
    const { idle } = connection.server;
    idle.splice(idle.indexOf(connection), 1);
    this.idle.remove(connection.idleNode);
    connection.idleNode = undefined;
    connection.destroy();
  }

  private serverAt(origin: string): Server {
    let server = this.servers.get(origin);
    if (server) return server;
    // A forgotten server's connections don't leak: they close once they have been idle for a while.
    if (this.servers.size >= MAX_REMEMBERED_SERVERS) this.servers.clear();
    server = {
      route: this.dialer.routeTo(origin),
      idle: [],
      idleTimeout: new IdleTimeoutEstimator(),
      speaksOnlyHttp2: false,
      hasUnstatedHttp1: false,
      hasAnswered: false,
      hangUps: 0,
    };
    this.servers.set(origin, server);
    return server;
  }
}
