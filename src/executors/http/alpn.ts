// Finds out whether a TLS server speaks HTTP/1.1, if it agrees on no protocol in the handshake (ALPN).
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';

/** How long a server gets to hang up, beyond the time that it took to connect. */
const HANG_UP_WAIT_MS = 500;

export type Protocol = 'http1' | 'http2';

/** False if the handshake agreed on no protocol, and undefined without TLS. */
export function alpnOf(socket: Socket): string | false | null | undefined {
  return (socket as Partial<TLSSocket>).alpnProtocol;
}

/** Whether the server closes a new connection, or writes to it, before it has been sent anything. */
async function turnsAway(connect: () => Promise<Socket>): Promise<boolean> {
  const startedAt = performance.now();
  const socket = await connect();
  let timer: NodeJS.Timeout | undefined;
  const isTurnedAway = await new Promise<boolean>((resolve) => {
    timer = setTimeout(resolve, performance.now() - startedAt + HANG_UP_WAIT_MS, false);
    for (const event of ['data', 'end', 'error', 'close']) socket.once(event, () => resolve(true));
  });
  clearTimeout(timer);
  socket.destroy();
  return isTurnedAway;
}

/**
 * Returns a socket for HTTP/1.1, or undefined if the server speaks only HTTP/2. Most servers that ignore an offer of
 * HTTP/1.1 just lack ALPN, and so ignore an offer of HTTP/2 too. Of those that take HTTP/2, some still serve HTTP/1.1,
 * and others, like nghttpd, hang up after the handshake. No request is written, and one connection is open at a time.
 */
export async function probeForHttp1(dial: (protocol: Protocol) => Promise<Socket>): Promise<Socket | undefined> {
  const socket = await dial('http2');
  if (alpnOf(socket) !== 'h2') return socket;
  socket.destroy();
  return (await turnsAway(() => dial('http1'))) ? undefined : dial('http1');
}
