import { UsageError } from '../support/errors.js';

export interface Address {
  host: string;
  port: number;
}

export interface Login {
  username?: string;
  password?: string;
}

export interface RedisUrl {
  /** The URL without credentials, so that it is safe to print. */
  location: string;
  /** The address of the one server, or those of the sentinels. */
  addresses: [Address, ...Address[]];
  login: Login;
  db: number;
  isTls: boolean;
  sentinel?: { master: string; login: Login };
  /** The other query parameters, which are passed to ioredis as options, such as `family=6`. */
  driverOptions: Record<string, string | number>;
}

const SENTINEL_URL = /^(rediss?\+sentinel:\/\/)([^/?#]*@)?([^/?#@]+)\/([^/?#@]+)(\/\d*)?(\?[^#]*)?$/;

export function addressText({ host, port }: Address): string {
  return `${host}:${port}`;
}

function addressOf({ hostname, port }: URL, defaultPort: number): Address {
  return { host: hostname.replace(/^\[|\]$/g, '') || 'localhost', port: Number(port || defaultPort) };
}

function parseServer(text: string): RedisUrl | undefined {
  const url = new URL(text);
  const { username, password, db, host, port, tls, family, ...rest } = Object.fromEntries(url.searchParams);
  const address = addressOf(url, Number(port ?? 6379));
  if (!/^\/?\d*$/.test(url.pathname)) return undefined;
  return {
    location: `${url.protocol}//${url.host}${url.pathname}`,
    addresses: [url.hostname || !host ? address : { ...address, host }],
    login: {
      username: decodeURIComponent(url.username) || username,
      password: decodeURIComponent(url.password) || password,
    },
    db: Number(url.pathname.slice(1) || db || 0),
    isTls: url.protocol === 'rediss:' || Boolean(tls),
    driverOptions: { ...rest, ...(family && { family: Number(family) }) },
  };
}

/** `URL` can't parse a list of hosts, so each host is parsed separately. */
function parseSentinel(text: string): RedisUrl | undefined {
  const [, scheme = '', userinfo = '', hosts = '', master = '', db = '', query = ''] = SENTINEL_URL.exec(text) ?? [];
  if (!scheme || hosts.split(',').includes('')) return undefined;
  const server = parseServer(`${scheme.replace('+sentinel', '')}${userinfo}localhost${db}${query}`);
  const [first, ...others] = hosts.split(',').map((host) => addressOf(new URL(`redis://${host}`), 26379));
  if (!server || !first) return undefined;
  const { sentinelUsername, sentinelPassword, ...driverOptions } = server.driverOptions as Record<string, string>;
  const login = sentinelPassword ? { username: sentinelUsername, password: sentinelPassword } : server.login;
  return {
    ...server,
    location: `${scheme}${hosts}/${master}${db}`,
    addresses: [first, ...others],
    sentinel: { master: decodeURIComponent(master), login },
    driverOptions,
  };
}

/** Parses a `redis://`, `rediss://` or `redis+sentinel://` URL. Throws a `UsageError` that does not quote it. */
export function parseRedisUrl(text: string): RedisUrl {
  const isSentinel = /^\w+\+/.test(text);
  try {
    const url = isSentinel ? parseSentinel(text) : parseServer(text);
    if (url) return url;
  } catch {
    // Drop the parser's own error, which would quote the password.
  }
  const form = isSentinel
    ? 'redis+sentinel://[:PASSWORD@]HOST:PORT[,HOST:PORT…]/MASTER[/DB]'
    : 'redis://[:PASSWORD@]HOST[:PORT][/DB]';
  throw new UsageError(`--store is not a Redis URL. Write ${form}, with the password percent-encoded.`);
}
