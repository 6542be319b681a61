import type { IncomingMessage } from 'node:http';
import { isIPv6 } from 'node:net';
import { plainAddress } from './client-address.js';

/** A host that is safe to write into a Link header or a JSON string: it has no character that could end either. */
const HOST = /^([\w.-]+|\[[\da-f:.]+\])(:\d{1,5})?$/i;

/** The origin at which this client reaches the proxy. Behind a trusted proxy, the X-Forwarded- headers give it. */
export function ownOrigin(
  { headers, socket }: Pick<IncomingMessage, 'socket' | 'headers'>,
  trustedHops: number,
): string {
  const forwarded = (name: string): string | undefined =>
    trustedHops > 0 ? headers[`x-forwarded-${name}`]?.toString().split(',')[0]?.trim() : undefined;
  const local = plainAddress(socket.localAddress);
  const host =
    [forwarded('host'), headers.host].find((each) => HOST.test(each ?? '')) ??
    `${isIPv6(local) ? `[${local}]` : local}:${socket.localPort}`;
  return `${forwarded('proto')?.toLowerCase() === 'https' ? 'https' : 'http'}://${host}`;
}
