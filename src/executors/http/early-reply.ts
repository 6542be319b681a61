import type { Socket } from 'node:net';

type Callback = (error?: Error | null) => void;

/** Time for the event loop to read a response that has already arrived. */
const READ_MS = 50;

const patched = new WeakSet<Socket>();

function delayingErrors(callback: Callback): Callback {
  return (error): void => (error ? void setTimeout(callback, READ_MS, error) : callback());
}

/**
 * A server that refuses an upload often replies and closes at once. The next write then fails, and Node would destroy
 * the socket with the reply unread, so that a 429 would look like a network error. This delays the errors of writes.
 */
export function keepEarlyReply(socket: Socket): void {
  if (patched.has(socket)) return;
  patched.add(socket);
  const { _write: write, _writev: writev } = socket;
  socket._write = (chunk, encoding, callback): void => write.call(socket, chunk, encoding, delayingErrors(callback));
  if (writev) socket._writev = (chunks, callback): void => writev.call(socket, chunks, delayingErrors(callback));
}
