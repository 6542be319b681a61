// `fetch` does not say when a request leaves, and a limit must count it from then. Node reports that on a diagnostics
// channel, which is listened to only while a request is on its way out.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';

const CHANNEL = 'undici:client:sendHeaders';
/** A `fetch` that is not Node's reports nothing, so after this long its request is taken to have left. */
const LONGEST_CONNECT_MS = 1000;

/** The callbacks of the requests that have not left yet, by URL without the query, oldest first. */
const waiting = new Map<string, Set<() => void>>();

function keyOf(url: string): string {
  return url.replace(/\?.*/s, '');
}

function onHeadersSent(message: unknown): void {
  const { origin, path } = (message as { request: { origin: unknown; path: string } }).request;
  const [first] = waiting.get(keyOf(`${origin}${path}`)) ?? [];
  first?.();
}

/** Calls back when a request to this URL has been written. Returns a function that ends the watch. */
export function watchSend(url: string, onSent: () => void): () => void {
  const key = keyOf(url);
  const callbacks = waiting.get(key) ?? new Set();
  const stop = (): void => {
    clearTimeout(timer);
    if (!callbacks.delete(sent) || callbacks.size > 0) return;
    waiting.delete(key);
    if (waiting.size === 0) unsubscribe(CHANNEL, onHeadersSent);
  };
  const sent = (): void => {
    stop();
    // Not within the channel's call, which comes just before the write.
    queueMicrotask(onSent);
  };
  const timer = setTimeout(sent, LONGEST_CONNECT_MS);
  if (waiting.size === 0) subscribe(CHANNEL, onHeadersSent);
  waiting.set(key, callbacks.add(sent));
  return stop;
}
