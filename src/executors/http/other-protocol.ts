import type { Socket } from 'node:net';

const FRAME_HEADER_BYTES = 9;
/** The type, flags and stream of the SETTINGS frame with which every HTTP/2 server must begin. */
const SETTINGS = Buffer.from([4, 0, 0, 0, 0, 0]);
const TLS_ALERT = Buffer.from([21, 3]);

type WriteCallback = (error?: Error | null) => void;
export type OtherProtocol = 'http2' | 'tls';

function protocolOf(first: Buffer): OtherProtocol | undefined {
  if (first[0] === 0 && SETTINGS.equals(first.subarray(3, FRAME_HEADER_BYTES))) return 'http2';
  return TLS_ALERT.equals(first.subarray(0, TLS_ALERT.length)) ? 'tls' : undefined;
}

/**
 * Looks at the first bytes that undici reads from a socket. If they belong to another protocol, the server can't have
 * understood an HTTP/1.1 request, and the socket is destroyed with the error that `errorFor` gives.
 */
export function watchForOtherProtocol(socket: Socket, errorFor: (protocol: OtherProtocol) => Error): void {
  const read = socket.read.bind(socket);
  let hasBegun = false;
  socket.read = (size?: number): Buffer | null => {
    const chunk: Buffer | null = read(size);
    if (hasBegun || chunk === null) return chunk;
    hasBegun = true;
    const protocol = protocolOf(chunk);
    if (protocol) socket.destroy(errorFor(protocol));
    return protocol ? null : chunk;
  };
  // Such a server hangs up while a large body is being written, and a failed write would destroy the socket with those
  // bytes unread. So the failure waits for one whole turn of the event loop, in which they are read.
  const afterReading =
    (callback: WriteCallback): WriteCallback =>
    (error): void => {
      if (error && !hasBegun) setImmediate(() => setImmediate(callback, error));
      else callback(error);
    };
  const [write, writev] = [socket._write.bind(socket), socket._writev?.bind(socket)];
  socket._write = (chunk, encoding, callback): void => write(chunk, encoding, afterReading(callback));
  if (writev) socket._writev = (chunks, callback): void => writev(chunks, afterReading(callback));
}
