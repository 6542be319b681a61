import { classifyReply } from '../executors/http/classify-reply.js';
import type { Attempt, AttemptContext, Reply } from '../job/attempt.js';
import { httpTask } from '../job/http-task.js';
import { type HttpTask, type Job, NO_FIELDS } from '../job/job.js';
import { NOT_SENT, type Result } from '../job/result.js';
import { Spool } from '../job/spool.js';
import { readSignals } from '../servers/signals/read-signals.js';
import { causeOf, codeOf } from '../support/errors.js';
import { bodyOf, type FetchBody } from './fetch-body.js';
import { watchSend } from './send-watch.js';
import { watched, withOrigin } from './watched-response.js';

/** How much of an error's body is read, and for how long, to see whether it is a refusal. */
const EXCERPT = { bytes: 64 << 10, ms: 2000 };
const NOT_CONNECTED = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|E(HOST|NET)UNREACH|UND_ERR_CONNECT_TIMEOUT)$/;
const BAD_CERTIFICATE = /CERT|SELF_SIGNED|UNABLE_TO_VERIFY|^ERR_SSL/;

/** Reads the start of a copy of the body, so that the caller can still read all of it. */
async function excerptOf(response: Response): Promise<Spool> {
  const excerpt = new Spool(undefined, true);
  const reader = response.clone().body?.getReader();
  // The promise of `cancel` waits for the other copy, and so is not awaited.
  const stop = (): void => void reader?.cancel().catch(() => undefined);
  const timer = setTimeout(stop, EXCERPT.ms);
  try {
    for (let read = await reader?.read(); read?.value && excerpt.size < EXCERPT.bytes; read = await reader?.read())
      excerpt.write(Buffer.from(read.value));
  } catch {
    // The status is enough to go by, and the caller will meet the same error.
  }
  clearTimeout(timer);
  stop();
  return excerpt;
}

function failureOf(error: unknown): Attempt {
  const cause = (error instanceof Error && error.cause) || error;
  const code = codeOf(cause) ?? '';
  const isBadCertificate = BAD_CERTIFICATE.test(code);
  // An error with no code is one of fetch's own, such as a port that it forbids.
  const fault = isBadCertificate || code === '' ? 'final' : /TIMEOUT/.test(code) ? 'timeout' : 'network';
  return { error: causeOf(cause), fault, value: error, wasSent: !isBadCertificate && !NOT_CONNECTED.test(code) };
}

export interface FetchOptions {
  transport: typeof fetch;
  /** Whether each successful attempt says when its body has ended. */
  watchesBodies: boolean;
}

/** One call of `limiter.fetch`: a job for the engine, whose attempts are made with the runtime's own `fetch`. */
export class FetchCall {
  readonly job: Job;
  /** The latest attempt's response. */
  private response: Response | undefined;

  private constructor(
    private readonly options: FetchOptions,
    private readonly request: Request,
    private readonly init: RequestInit | undefined,
    private readonly body: FetchBody | undefined,
    signal: AbortSignal | undefined,
  ) {
    const headers = Object.fromEntries(request.headers);
    if (body?.isForm && !new Headers(init?.headers).has('content-type')) delete headers['content-type'];
    const task: HttpTask = { ...httpTask(request.method, request.url, headers), body: body?.described };
    this.job = { seq: 0, input: '', task, fields: NO_FIELDS, signal };
  }

  /** Undefined for a URL such as `data:`, which asks nothing of a server. Rejects as `fetch` does for a bad argument. */
  static async of(options: FetchOptions, ...[input, init]: Parameters<typeof fetch>): Promise<FetchCall | undefined> {
    const given = input instanceof Request ? input : undefined;
    const url = given?.url ?? String(input);
    if (!URL.canParse(url) || !new URL(url).protocol.startsWith('http')) return undefined;
    // The caller's signal is used as it is. A request's copy of it stops working once the request has been collected.
    const signal = init?.signal === undefined ? given?.signal : (init.signal ?? undefined);
    // Not a spread: the options may be inherited, as when they are another `Request`.
    const withoutSignal = new Proxy({}, { get: (_, key) => (key === 'signal' ? null : Reflect.get(init ?? {}, key)) });
    const request = new Request(input, withoutSignal);
    return new FetchCall(options, request, init, await bodyOf(request, init?.body), signal);
  }

  async attempt(task: HttpTask, context: AttemptContext): Promise<Attempt> {
    const { request } = this;
    const idempotent = 'idempotency-key' in task.headers;
    this.discard();
    const stopWatching = watchSend(task.url, () => context.onSent());
    let response: Response;
    try {
      response = await this.options.transport.call(undefined, task.url, this.initFor(task));
    } catch (error) {
      return { ...failureOf(error), idempotent, ...(this.job.signal?.aborted && { fault: 'final' }) };
    } finally {
      stopWatching();
    }
    const { status, statusText } = response;
    // `fetch` has decoded the body.
    const { 'content-encoding': _, ...headers } = Object.fromEntries(response.headers);
    const reply: Reply = { status, statusText, headers, signals: readSignals(headers) };
    context.onReply(reply);
    this.response = response;
    const attempt: Attempt = { reply, wasSent: true, idempotent };
    if (status >= 400) attempt.stdout = await excerptOf(response);
    if (status >= 400 || (status >= 300 && request.redirect === 'follow' && headers.location))
      Object.assign(attempt, classifyReply(task, task.headers, reply, attempt.stdout));
    if (attempt.redirect) return this.withBodyKept(attempt, attempt.redirect, task);

    const tap = status < 400 ? context.tap?.(reply) : undefined;
    if (tap || (status < 400 && this.options.watchesBodies))
      attempt.busyUntil = new Promise<void>((onEnd) => {
        this.response = watched(response, tap, onEnd);
      });
    return attempt;
  }

  /** What `fetch` resolves with. Throws what it would reject with. */
  responseTo({ outcome, attempt, task, error = '', wait }: Result, now: number): Response {
    const { response } = this;
    const { signal } = this.job;
    const isFinal = attempt?.reply !== undefined && !attempt.redirect && !attempt.fault;
    attempt?.stdout?.discard();
    if (response && isFinal && !signal?.aborted)
      return task?.kind === 'http' && task.firstUrl
        ? withOrigin(response, { url: response.url, type: response.type, redirected: true })
        : response;
    this.discard();
    signal?.throwIfAborted();
    if (outcome === 'limited' && wait) {
      const headers = { 'retry-after': String(Math.max(1, Math.ceil((wait.until - now) / 1000))) };
      return new Response(`${NOT_SENT}: ${error}\n`, { status: 429, headers });
    }
    throw attempt?.value ?? new TypeError(`fetch failed: ${error}`);
  }

  discard(): void {
    this.response?.body?.cancel().catch(() => undefined);
    this.response = undefined;
  }

  private initFor({ method, headers, body }: HttpTask): RequestInit & { duplex: 'half' } {
    const { redirect, integrity, referrer, referrerPolicy, keepalive, cache, credentials } = this.request;
    return {
      ...this.init,
      signal: this.job.signal,
      ...{ integrity, referrer, referrerPolicy, keepalive, cache, credentials, method },
      headers: headers as Record<string, string>,
      body: body && this.body?.content,
      duplex: 'half',
      // Each redirect takes a permit, so the engine follows them. `integrity` would fail on the redirect's own body.
      redirect: redirect === 'follow' && !integrity ? 'manual' : redirect,
    };
  }

  /** A redirect that keeps the method sends the body again, and so fails if that can't be done. */
  private withBodyKept(attempt: Attempt, next: HttpTask, { method, body }: HttpTask): Attempt {
    if (!body || next.method !== method || Buffer.isBuffer(body)) return attempt;
    if (!body.replayable)
      return {
        ...attempt,
        redirect: undefined,
        error: "it was redirected, and its body can't be read twice",
        fault: 'final',
      };
    next.body = body;
    return attempt;
  }
}
