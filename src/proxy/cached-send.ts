import type { Cache } from '../cache/cache.js';
import type { Send, SendOptions, SendResult } from '../engine/send.js';
import type { HttpTask, Job, Relay, ResponseHead } from '../job/job.js';
import { cacheLayer } from '../layers/cache.js';
import { headerText } from '../servers/signals/header-values.js';

/** Types of response that may never end, so that they can't be read whole. */
const STREAM_TYPE = /event-stream|nd-?json|jsonl|json-seq|stream\+|stream=|x-mixed-replace|grpc/i;
/** A response that announces more is streamed, since its client would hear nothing while it is read. */
const MAX_KEPT_BYTES = 64 << 20;
/** What a response said of the upstream's quota is out of date when it comes from the cache. */
const QUOTA_HEADER = /rate-?limit|^retry-after$/;

function isCacheable({ method, body, relay, headers }: HttpTask): boolean {
  const optsOut = /no-store|no-cache/i.test(String(headers['cache-control']));
  return method === 'GET' && !body && !relay?.upgrade && headers.range === undefined && !optsOut;
}

/**
 * Whether a response starts a session, as a page with a CSRF token does. Clients that have no cookie yet send the same
 * request, but each needs its own answer. A cookie alone does not show this, since CDNs set one on any response.
 */
function startsSession(headers: ResponseHead['headers']): boolean {
  return (
    headers['set-cookie'] !== undefined &&
    (/private|no-store/i.test(String(headers['cache-control'])) || /cookie/i.test(String(headers.vary)))
  );
}

/** Whether to read a response whole, so that it can be kept. A compressed body can't be searched for credentials. */
function isCaptured({ status, headers }: ResponseHead): boolean {
  return (
    status === 200 &&
    !startsSession(headers) &&
    !STREAM_TYPE.test(headerText(headers, 'content-type') ?? '') &&
    (headerText(headers, 'content-encoding') ?? 'identity') === 'identity' &&
    !(Number(headers['content-length']) > MAX_KEPT_BYTES)
  );
}

/**
 * Puts the cache in front of the proxy's GETs. A response that can be kept is captured instead of streamed, so it comes
 * back in the result, as a hit does.
 */
export function cachedSend(cache: Cache, next: Send, isStopped: () => boolean): Send {
  const throughCache = cacheLayer(cache, isStopped)(next);
  return async <T>(job: Job, options?: SendOptions<T>): Promise<SendResult<T> | undefined> => {
    const { task } = job;
    if (task.kind !== 'http' || !task.relay || !isCacheable(task)) return next(job, options);
    const client = task.relay;
    // Unless the client has a condition of its own, a 304 answers the cache's, and the client must not see it.
    const hasCondition = Object.keys(task.headers).some((name) => name.startsWith('if-'));
    const relay: Relay = {
      path: client.path,
      onResponse: (head) =>
        isCaptured(head) || (head.status === 304 && !hasCondition) ? undefined : client.onResponse(head),
      onUpgrade: (head, socket) => client.onUpgrade(head, socket),
    };
    const headers = { ...task.headers, 'accept-encoding': 'identity' };
    const result = await throughCache({ ...job, task: { ...task, headers, relay } }, options);
    const reply = result?.cached ? result.attempt?.reply : undefined;
    if (reply)
      reply.headers = Object.fromEntries(Object.entries(reply.headers).filter(([name]) => !QUOTA_HEADER.test(name)));
    return result;
  };
}
