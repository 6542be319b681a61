import { isIP } from 'node:net';
import { type ConnectionOptions, checkServerIdentity, type PeerCertificate } from 'node:tls';
import { Redis } from 'ioredis';
import { isReplyError, redisCause } from './redis-errors.js';
import { LEASE_SCRIPT } from './redis-leases.js';
import { NOTE_SCRIPTS, type NoteRow } from './redis-notes.js';
import { DECIDE_SCRIPT, READ_SCRIPT } from './redis-script.js';
import { type Address, addressText, type Login, type RedisUrl } from './redis-url.js';

const ANSWER_TIMEOUT_MS = 5000;
const NEEDS_NO_PASSWORD = /no password is set|without any password configured/;

/** An ioredis client with this project's Lua scripts as methods. */
export interface ScriptedRedis extends Redis {
  decide(keyCount: number, keys: string[], ...values: string[]): Promise<string[]>;
  read(keyCount: 2, keys: string[]): Promise<[string, Array<[string, string]>, string[]] | null>;
  lease(keyCount: 1, key: string, ...values: string[]): Promise<number[]>;
  readNotes(keyCount: 1, key: string, ...values: string[]): Promise<NoteRow[]>;
  writeNote(keyCount: 1, key: string, ...values: string[]): Promise<null>;
}

export type Work<T> = (redis: ScriptedRedis) => Promise<T>;
/** The first commands on a new connection. They are sent together, and cost one round trip. */
export type Handshake = (redis: Redis, address: Address) => Promise<unknown>;

interface PooledConnection {
  redis: ScriptedRedis;
  ready: Promise<unknown>;
}

export async function logIn(redis: Redis, { username, password = '' }: Login): Promise<void> {
  if (username) await redis.auth(username, password);
  else if (password) await redis.auth(password);
}

/**
 * Logs in, selects the database and checks that the server is Redis. ioredis's own handshake is not used: it needs
 * INFO, prints warnings, and carries on in database 0 if it can't select another.
 */
export function greetServer(redis: Redis, { login, db }: RedisUrl): Promise<unknown> {
  return Promise.all([
    logIn(redis, login).catch((error: unknown) => {
      if (!NEEDS_NO_PASSWORD.test(redisCause(error))) throw error;
    }),
    db === 0 || redis.select(db),
    // Any other error shows that the server is Redis, even if the user may not PING or it is still loading.
    redis.ping().catch((error: unknown) => {
      if (!isReplyError(error) || /^(NOAUTH|DENIED)|max number of clients/.test(redisCause(error))) throw error;
    }),
  ]);
}

/**
 * Accepts a certificate for either name: clusters and sentinels name servers by IP address, while a certificate may
 * have only the name in `--store`.
 */
function tlsOptions({ host }: Address, given: Address): ConnectionOptions {
  const servername = [host, given.host].find((name) => !isIP(name));
  return {
    servername,
    checkServerIdentity: (name: string, certificate: PeerCertificate): Error | undefined =>
      checkServerIdentity(host, certificate) && checkServerIdentity(name, certificate),
  };
}

/**
 * A pool with one connection to each Redis server. A connection is made when it is first needed, and again after it was
 * lost.
 */
export class RedisConnectionPool {
  private readonly connections = new Map<string, PooledConnection>();
  private isClosed = false;

  constructor(
    private readonly url: RedisUrl,
    private readonly greet: Handshake,
  ) {}

  async use<T>(address: Address, work: Work<T>): Promise<T> {
    if (this.isClosed) throw new Error('it is closed');
    const connection = this.connections.get(addressText(address)) ?? this.open(address);
    try {
      await connection.ready;
    } catch (error) {
      this.drop(address, connection);
      throw error;
    }
    try {
      return await work(connection.redis);
    } catch (error) {
      // Reconnect after a failover: a new connection to the same name may reach the new primary.
      if (!isReplyError(error) || /READONLY|MASTERDOWN/.test(redisCause(error))) this.drop(address, connection);
      throw error;
    }
  }

  drop(address: Address, connection: PooledConnection | undefined = this.connections.get(addressText(address))): void {
    if (this.connections.get(addressText(address)) === connection) this.connections.delete(addressText(address));
    if (connection?.redis.status !== 'end') connection?.redis.disconnect();
  }

  close(): void {
    this.isClosed = true;
    for (const { redis } of this.connections.values()) redis.disconnect();
    this.connections.clear();
  }

  private open(address: Address): PooledConnection {
    // Turn off ioredis's retries and queue. `RedisConnection` retries, so that no command is sent late without our
    // knowing.
    const redis = new Redis({
      ...this.url.driverOptions,
      ...address,
      tls: this.url.isTls ? tlsOptions(address, this.url.addresses[0]) : undefined,
      lazyConnect: true,
      enableReadyCheck: false,
      disableClientInfo: true,
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      retryStrategy: (): null => null,
      connectTimeout: ANSWER_TIMEOUT_MS,
      commandTimeout: ANSWER_TIMEOUT_MS,
      disconnectTimeout: 100,
      scripts: {
        decide: { lua: DECIDE_SCRIPT },
        read: { lua: READ_SCRIPT },
        lease: { lua: LEASE_SCRIPT },
        ...NOTE_SCRIPTS,
      },
    }) as ScriptedRedis;
    // ioredis rejects with "Connection is closed", and gives the cause only as an event.
    let cause: unknown;
    redis.on('error', (error: unknown) => {
      cause ??= error;
    });
    const ready = redis
      .connect()
      .then(() => this.greet(redis, address))
      .catch((error: unknown) => Promise.reject(cause ?? error));
    const connection = { redis, ready };
    redis.once('end', () => this.drop(address, connection));
    this.connections.set(addressText(address), connection);
    return connection;
  }
}
