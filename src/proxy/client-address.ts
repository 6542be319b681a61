import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';

export function plainAddress(address = ''): string {
  return address.replace(/^::ffff:(?=\d+\.)/i, '').replace(/%.*/, '');
}

/** One subscriber has a whole /64, and could take a new address for every request. */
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
 * Who is asking. Each trusted proxy appends the address that it saw, so the entry `trustedHops` from the right is the
 * last that no client could have written.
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
