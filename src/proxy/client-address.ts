import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';

/** Strips the IPv6 prefix of a mapped IPv4 address, and any zone such as `%eth0`. */
export function plainAddress(address = ''): string {
  return address.replace(/^::ffff:(?=\d+\.)/i, '').replace(/%.*/, '');
}

/** An IPv6 client counts as its /64 network, since it could take a new address in that for every request. */
function networkOf(address: string): string {
  if (isIP(address) !== 6 || address === '::1') return address;
  const [head = [], tail = []] = new URL(`http://[${address}]`).hostname
    .slice(1, -1)
    .split('::')
    .map((half) => half.split(':').filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  return `${groups.slice(0, 4).join(':')}::/64`;
}

/**
 * The client's address, for `per=ip`. Each trusted proxy appends the address that it saw to X-Forwarded-For, so the entry
 * `trustedHops` from the right is the furthest one that the client could not have forged.
 */
export function clientAddress(
  { socket, headers }: Pick<IncomingMessage, 'socket' | 'headers'>,
  trustedHops: number,
): string {
  const entry =
    trustedHops > 0
      ? String(headers['x-forwarded-for'] ?? '')
          .split(',')
          .at(-trustedHops)
      : undefined;
  const forwarded = plainAddress(entry?.trim().replace(/^\[(.*)\](:\d+)?$|^([\d.]+):\d+$/, '$1$3'));
  return networkOf(isIP(forwarded) ? forwarded : plainAddress(socket.remoteAddress));
}

export function isLoopback(host: string): boolean {
  return host === 'localhost' || host === '::1' || (isIP(host) === 4 && host.startsWith('127.'));
}
