import type { Socket } from 'node:net';
import { Client, type Dispatcher } from 'undici';
import type { Clock } from '../../support/clock.js';
import { mostIdleConnections } from '../../support/descriptors.js';
import { codeOf } from '../../support/errors.js';
import type { Place } from '../../support/roster.js';
import { Roster } from '../../support/roster.js';
import type { Dialer, Route } from './dialer.js';
import { HeadRepair, MOST_HEADER_BYTES } from './head-repair.js';
import { IdleLimit } from './idle-limit.js';

const MOST_REMEMBERED_SERVERS = 4096;
/** One of these that meets a closing connection is not sent again, as it may have taken effect. */
const UNREPEATABLE = ['POST', 'PATCH'];

/** What is known of one server's connections. */
interface Server {
  route: Route;
  /** The latest is last. */
  idle: Connection[];
  idleLimit: IdleLimit;
}

/** One socket at a time, for one request at a time. */
export class Connection {
  readonly repair = new HeadRepair();
  socket: Socket | undefined;
  /** When it last became idle, until the next response begins. */
  idleSince: number | undefined;
  /** How long it had been idle when the request in hand took it. */
  idleMs = 0;
  takenAt = 0;
  place: Place<Connection> | undefined;
  private readonly client: Client;
  private dialing: AbortController | undefined;

  constructor(
    readonly server: Server,
    dialer: Dialer,
    onClose: (connection: Connection, isByServer: boolean) => void,
  ) {
    const { route } = server;
    this.client = new Client(route.target.origin, {
      maxHeaderSize: MOST_HEADER_BYTES,
      connect: ({ servername }, callback): void => {
        this.idleSince = undefined;
        this.dialing = new AbortController();
        const onOpen = (socket: Socket): void => {
          this.dialing = undefined;
          this.socket = socket;
          this.repair.attach(socket);
          socket.once('close', () => onClose(this, socket.readableEnded || codeOf(socket.errored) === 'ECONNRESET'));
          callback(null, socket);
        };
        dialer.dial(route, servername, this.dialing).then(onOpen, (error: Error) => callback(error, null));
      },
    });
  }

  /**
   * Whether the server reset it. undici, and at times Node too, take that for the end of a body that has no length.
   * After a reset a socket has no peer, and after an orderly close it still has.
   */
  get wasReset(): boolean {
    const { socket } = this;
    return socket !== undefined && (socket.errored ? codeOf(socket.errored) !== 'UND_ERR_INFO' : !socket.remoteAddress);
  }

  dispatch(request: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): void {
    this.client.dispatch(request, handler);
  }

  destroy(): void {
    this.dialing?.abort(new Error('given up while connecting'));
    this.client.destroy().catch(() => undefined);
  }
}

/** Keeps connections alive, up to a bound over all servers. undici's own pools have none. */
export class Connections {
  private readonly servers = new Map<string, Server>();
  /** The longest idle is first. */
  private readonly idle = new Roster<Connection>();
  private readonly mostIdle = mostIdleConnections();

  constructor(
    private readonly dialer: Dialer,
    private readonly clock: Clock,
  ) {}

  take(origin: string, method: string): Connection {
    const server = this.serverAt(origin);
    const now = this.clock.now();
    const connection =
      this.reusable(server, UNREPEATABLE.includes(method), now) ??
      new Connection(server, this.dialer, (closed, isByServer) => this.noteClose(closed, isByServer));
    connection.takenAt = now;
    return connection;
  }

  /** Its response is whole. */
  release(connection: Connection): void {
    if (connection.socket?.destroyed !== false) return void connection.destroy();
    connection.idleSince = this.clock.now();
    connection.server.idleLimit.noteExchange(connection.idleSince - connection.takenAt);
    connection.server.idle.push(connection);
    connection.place = this.idle.add(connection);
    if (this.idle.size > this.mostIdle && this.idle.first) this.drop(this.idle.first.item);
  }

  private reusable({ idle, idleLimit }: Server, isUnrepeatable: boolean, now: number): Connection | undefined {
    if (idle[0]) idleLimit.noteOpen(now - (idle[0].idleSince ?? now));
    const safeMs = isUnrepeatable ? idleLimit.provenMs(now) : idleLimit.likelyMs(now);
    for (let connection = idle.at(-1); connection; connection = idle.at(-1)) {
      const idleMs = now - (connection.idleSince ?? now);
      if (idleMs < safeMs) {
        idle.pop();
        this.idle.remove(connection.place);
        connection.place = undefined;
        connection.idleMs = idleMs;
        return connection;
      }
      const proofMs = isUnrepeatable ? idleLimit.proofFor(idleMs, now) : undefined;
      if (proofMs !== undefined) return void this.watch(connection, proofMs);
      this.drop(connection);
    }
    return undefined;
  }

  /** Leaves it open until it has idled for `proofMs`, and no longer: a server may serve one connection at a time. */
  private watch(connection: Connection, proofMs: number): void {
    const { idleSince = 0, server } = connection;
    const onDue = (): void => {
      if (!connection.place || connection.idleSince !== idleSince) return;
      server.idleLimit.noteOpen(proofMs);
      this.drop(connection);
    };
    this.clock.at(idleSince + proofMs, onDue, { background: true });
  }

  private noteClose(connection: Connection, isByServer: boolean): void {
    const { server, idleSince, place } = connection;
    const now = this.clock.now();
    const afterMs = place ? now - (idleSince ?? now) : connection.idleMs;
    if (isByServer && idleSince !== undefined) server.idleLimit.noteClose(afterMs, now);
    // undici closes one when it has idled for as long as `Keep-Alive` allows.
    else if (place) server.idleLimit.noteOpen(afterMs);
    if (place) this.drop(connection);
  }

  private drop(connection: Connection): void {
    const { idle } = connection.server;
    idle.splice(idle.indexOf(connection), 1);
    this.idle.remove(connection.place);
    connection.place = undefined;
    connection.destroy();
  }

  private serverAt(origin: string): Server {
    let server = this.servers.get(origin);
    if (server) return server;
    // The connections of a server that is forgotten close when they have been idle for a while.
    if (this.servers.size >= MOST_REMEMBERED_SERVERS) this.servers.clear();
    server = { route: this.dialer.routeTo(origin), idle: [], idleLimit: new IdleLimit() };
    this.servers.set(origin, server);
    return server;
  }
}
