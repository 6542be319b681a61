import type { Tap } from '../job/attempt.js';

/** How far a body is read ahead of its reader. */
const READ_AHEAD_BYTES = 1 << 20;
/** How far it is read while it has no reader. The caller may want only the status, or may first wait for other calls. */
const MAX_UNREAD_BYTES = 64 << 20;

/** Cancels the bodies that their callers have dropped, as `fetch` does. */
const dropped = new FinalizationRegistry<() => void>((cancel) => cancel());

/** Gives a response the properties that its constructor can't set, and passes them on to its clones. */
export function withOrigin(
  response: Response,
  { url, type, redirected }: Pick<Response, 'url' | 'type' | 'redirected'>,
): Response {
  function clone(this: Response): Response {
    return withOrigin(Response.prototype.clone.call(this), { url, type, redirected });
  }
  return Object.defineProperties(response, {
    url: { value: url, configurable: true },
    type: { value: type, configurable: true },
    redirected: { value: redirected, configurable: true },
    clone: { value: clone, configurable: true, writable: true },
  });
}

/** Kept apart from the stream, which it must not refer to, or the stream would never count as dropped. */
function cancellerOf(reader: ReadableStreamDefaultReader, onEnd: () => void): (reason?: unknown) => void {
  return (reason) => {
    reader.cancel(reason).catch(() => undefined);
    onEnd();
  };
}

/** The same response, whose body also goes to `tap`. `onEnd` is called when the body has ended, broken off or been cancelled. */
export function watched(response: Response, tap: Tap | undefined, onEnd: () => void): Response {
  const { body, status, statusText, headers } = response;
  if (!body) {
    tap?.end();
    onEnd();
    return response;
  }
  const reader = body.getReader();
  const cancel = cancellerOf(reader, onEnd);
  let isCancelled = false;
  const pull = async (controller: ReadableByteStreamController): Promise<void> => {
    const buffered = (): number => MAX_UNREAD_BYTES - (controller.desiredSize ?? 0);
    if (stream.locked && buffered() >= READ_AHEAD_BYTES) return;
    try {
      let read = await reader.read();
      while (read.value?.length === 0) read = await reader.read();
      if (isCancelled) return;
      if (read.value) {
        tap?.write(Buffer.from(read.value));
        controller.enqueue(new Uint8Array(read.value));
        if (buffered() >= MAX_UNREAD_BYTES)
          process.emitWarning(
            'a response of over 64 MiB is not being read, and may hold up other calls. Read or cancel it.',
          );
        return;
      }
      tap?.end();
      controller.close();
      controller.byobRequest?.respond(0);
    } catch (error) {
      controller.error(error);
    }
    onEnd();
  };
  const stream: ReadableStream<Uint8Array> = new ReadableStream(
    {
      type: 'bytes',
      pull,
      cancel(reason: unknown): void {
        isCancelled = true;
        cancel(reason);
      },
    },
    { highWaterMark: MAX_UNREAD_BYTES },
  );
  // An abort must end the call even if nobody is reading.
  reader.closed.catch(onEnd);
  dropped.register(stream, cancel);
  return withOrigin(new Response(stream, { status, statusText, headers }), response);
}
