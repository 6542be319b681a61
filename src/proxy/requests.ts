import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { hostname } from 'node:os';
import type { Engine } from '../engine/engine.js';
import type { Send } from '../engine/send.js';
import { discardOutput } from '../job/attempt.js';
import type { HttpTask, Job, RequestHeaders } from '../job/job.js';
import type { Result } from '../job/result.js';
import type { Permit } from '../scheduler/permit.js';
import type { Clock } from '../support/clock.js';
import { BadJobError } from '../support/errors.js';
import { clientAddress, isLoopback, plainAddress } from './client-address.js';
import { answer, ClientReply, type ReplyOptions } from './client-reply.js';
import { endToEnd } from './headers.js';
import { ownOrigin } from './own-address.js';
import { RequestBody } from './request-body.js';
import { upstreamTarget } from './target.js';
import { UpstreamAddress } from './upstream-address.js';

const MAX_WAITING = 10_000;
/** The timeout for a client that stops sending its body, or stops reading its response. */
const STALLED_CLIENT_MS = 60_000;

export interface ProxyOptions extends ReplyOptions {
  engine: Engine;
  /** The engine's `send`, with any layers around it. */
  send: Send;
  clock: Clock;
  hasRules: boolean;
  /** Whether a request may be sent twice, for a retry or with a new access token. */
  mayResend: boolean;
  /** Counts a request from the moment of its permit, so that the reset time which a guard tells a client never moves. */
  countsAtOnce: boolean;
  /** The upstream's origin and base path, and the headers that the user adds to every request. */
  upstream: HttpTask;
  trustedHops: number;
  /** Whether a limit or a rule goes by a request's model or tokens, so that its whole body is needed first. */
  readsPrompts: boolean;
  /**
   * Set if the proxy adds credentials: the name that it listens under. A request with any other `Host` is refused, to
   * prevent DNS rebinding.
   */
  ownHost?: string;

  /** Called once, if a response has the upstream's address in a place where the proxy does not rewrite it. */
  onMention(): void;
  /** `isRelayed` says that the client got the upstream's own answer. */
  onEnd(job: Job, result: Result, isRelayed: boolean): void;
}

/** Makes a job of each request that a client sends, and answers the client with that job's result. */
export class ProxyRequests {
  /** The requests that have had no answer yet. */
  private open = 0;
  private count = 0;
  private readonly closing = new WeakMap<Socket, Set<() => void>>();
  private readonly basePath: string;
  private readonly upstream: UpstreamAddress;

  constructor(private readonly options: ProxyOptions) {
    const { url, origin } = options.upstream;
    this.basePath = url.slice(origin.length).replace(/\/+$/, '');
    this.upstream = new UpstreamAddress(origin, this.basePath, options.onMention);
  }

  async handle(request: IncomingMessage, response: ServerResponse, upgrade?: string): Promise<void> {
    const { engine, hasRules, mayResend } = this.options;
    if (!this.isOwnHost(request))
      return answer(
        response,
        403,
        'The Host header names another server. Use the address that the proxy listens on.\n',
      );
    if (this.open - engine.snapshot().running >= MAX_WAITING)
      return answer(response, 503, 'Too many requests are waiting.\n', { 'retry-after': this.retryAfter() });
    let path: string;
    try {
      path = upstreamTarget(request.url ?? '', this.basePath, this.basePath !== '' || hasRules);
    } catch (error) {
      if (!(error instanceof BadJobError)) throw error;
      return answer(response, 400, `${error.message}\n`);
    }

    const hangUp = new AbortController();

    const body = upgrade ? undefined : RequestBody.of(request);
    this.onClose(request.socket, response, () => {
      if (!response.writableFinished) hangUp.abort();
      body?.release();
    });
    response.setTimeout(STALLED_CLIENT_MS, () => {
      const isStalled = response.writableNeedDrain || (body && !request.complete && !request.isPaused());
      if (isStalled) response.destroy();
      else response.setTimeout(STALLED_CLIENT_MS);
    });

    this.open += 1;
    try {
      const address = clientAddress(request, this.options.trustedHops);
      if (
        this.options.readsPrompts &&
        !/^multipart|^audio|event-stream|ndjson|grpc/i.test(request.headers['content-type'] ?? '')
      )
        await body?.whole();
      else if (mayResend) await body?.arrival();
      const addresses = { upstream: this.upstream, ownOrigin: ownOrigin(request, this.options.trustedHops) };
      const reply = new ClientReply(path, upgrade, response, this.options, addresses);
      await this.run(this.jobOf(request, address, reply, body, hangUp.signal), reply, response);
    } finally {
      this.open -= 1;
    }
  }

  /**
   * Calls back once, when the response or its socket closes. Both are watched, because Node does not tell a pipelined
   * response that its socket has closed.
   */
  private onClose(socket: Socket, response: ServerResponse, callback: () => void): void {
    const callbacks = this.closing.get(socket) ?? new Set();
    if (!this.closing.has(socket)) socket.once('close', () => callbacks.forEach((each) => void each()));
    this.closing.set(socket, callbacks);
    const once = (): void => {
      if (callbacks.delete(once)) callback();
    };
    callbacks.add(once);
    response.once('close', once);
  }

  private async run(job: Job, reply: ClientReply, response: ServerResponse): Promise<void> {
    const { send, clock, countsAtOnce, onEnd } = this.options;
    const result = await send(job, {
      onStart: (permit: Permit): void => {
        reply.permit = permit;
        if (countsAtOnce) permit.seen(permit.grantedAt);
      },
    });
    if (!result)
      return answer(response, 503, 'The proxy is shutting down.\n', { 'retry-after': '1', connection: 'close' });
    let isRelayed = false;
    try {
      isRelayed = reply.deliver(result, clock.now());
    } catch {
      // A response that can't be passed on ends only this client's connection.
      discardOutput(result.attempt);
      response.destroy();
    }
    onEnd(job, result, isRelayed || job.signal?.aborted === true);
  }

  private jobOf(
    request: IncomingMessage,
    address: string,
    relay: ClientReply,
    body: RequestBody | undefined,
    signal: AbortSignal,
  ): Job {
    const { origin, host, headers: added } = this.options.upstream;
    const { host: _host, expect: _expect, ...own } = endToEnd(request.headers);
    const headers = { ...own, ...(this.options.isGuard ? this.forwardingHeaders(request) : {}), ...added };
    const task: HttpTask = {
      kind: 'http',
      method: request.method ?? 'GET',
      url: origin + relay.path,
      origin,
      host,
      headers,
      body,
      relay,
    };
    const values = new Map([['ip', address]]);
    // Rules may match these two headers, although they are not forwarded as they came.
    if (request.headers.host) values.set('header:host', request.headers.host);
    if (relay.upgrade) values.set('header:upgrade', relay.upgrade);
    const fields = { get: (name: string): string | undefined => values.get(name), names: (): string[] => ['ip'] };
    return { seq: ++this.count, input: `${task.method} ${relay.path}`, task, fields, signal };
  }

  /** Tells the service behind a guard who the client is. The client's own values count only under `--trust-proxy`. */
  private forwardingHeaders({ headers, socket }: IncomingMessage): RequestHeaders {
    const trusted = this.options.trustedHops > 0 ? headers : {};
    return {
      'x-forwarded-for': [trusted['x-forwarded-for'], plainAddress(socket.remoteAddress)].filter(Boolean).join(', '),
      'x-forwarded-host': trusted['x-forwarded-host'] ?? headers.host ?? '',
      'x-forwarded-proto': trusted['x-forwarded-proto'] ?? 'http',
    };
  }

  private isOwnHost({ headers, socket }: IncomingMessage): boolean {
    const { ownHost } = this.options;
    if (ownHost === undefined) return true;
    const name = (headers.host ?? '')
      .toLowerCase()
      .replace(/:\d+$/, '')
      .replace(/^\[(.*)\]$/, '$1');
    return (
      isLoopback(name) ||
      [ownHost.toLowerCase(), plainAddress(socket.localAddress), hostname().toLowerCase()].includes(name)
    );
  }

  private retryAfter(): string {
    const { engine, clock } = this.options;
    const waitMs = (engine.snapshot().soonestWait()?.until ?? 0) - clock.now();
    return String(Number.isFinite(waitMs) ? Math.max(1, Math.ceil(waitMs / 1000)) : 1);
  }
}
