import type { IncomingMessage } from 'node:http';
import { isIPv6 } from 'node:net';
import { plainAddress } from './client-address.js';

/** Nothing in it can end a header's URL or a JSON string. */
const HOST = /^([\w.-]+|\[[\da-f:.]+\])(:\d{1,5})?$/i;

/** The proxy's origin as this client addressed it, which behind a trusted proxy is that one's. */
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
