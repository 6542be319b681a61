import type { ServerResponse } from 'node:http';
import { type Duplex, PassThrough, Readable, type Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { JSON_TYPE, plainBody } from '../input/templates/body.js';
import { discardOutput } from '../job/attempt.js';
import type { Relay, ResponseHead } from '../job/job.js';
import { NOT_SENT, type Result } from '../job/result.js';
import { type RetryOn, rejectsStatus } from '../retry/retry-on.js';
import type { Permit } from '../scheduler/permit.js';
import { allowedHeaders, endToEnd, refusedHeaders } from './headers.js';
import { ResponseBody } from './response-body.js';
import type { UpstreamAddress } from './upstream-address.js';

export interface ReplyOptions {
  /** Whether the proxy enforces the limit on its clients (`--on-limit`). It then adds RateLimit headers to responses. */
  isGuard: boolean;
  /** Whether an error response is read before it is passed on, since the request may be retried. */
  inspectsFailures: boolean;
  /** `--retry-on`. A 2xx or a 3xx that it names counts as an error response. */
  retryOn?: RetryOn;
  /** The body of the proxy's own 429. */
  message?: string;
}

/** URLs of the upstream in a response are rewritten to `ownOrigin`, the proxy's address as the client sees it. */
export interface Addresses {
  upstream: UpstreamAddress;
  ownOrigin: string;
}

/** Sends a response that the proxy makes itself. If another has begun already, the connection is closed instead. */
export function answer(
  response: ServerResponse,
  status: number,
  text: string,
  headers: Record<string, string | string[]> = {},
): void {
  if (response.headersSent) return void response.destroy();
  const { bytes, type } = plainBody(text);
  response
    .writeHead(status, {
      'content-type': type === JSON_TYPE ? type : 'text/plain; charset=utf-8',
      'content-length': bytes.length,
      ...headers,
    })
    .end(bytes);
}

/** Answers one client: streams the upstream's response to it, or else makes a response of the job's result. */
export class ClientReply implements Relay {
  permit: Permit | undefined;
  private isRelayed = false;

  constructor(
    readonly path: string,
    readonly upgrade: string | undefined,
    private readonly response: ServerResponse,
    private readonly options: ReplyOptions,
    private readonly addresses: Addresses,
  ) {}

  onResponse(head: ResponseHead): Writable | undefined {
    const { inspectsFailures, retryOn } = this.options;
    if (inspectsFailures && (head.status >= 400 || rejectsStatus(retryOn, head.status))) return undefined;
    return this.relay(head);
  }

  /** Returns the stream that takes the response's body to the client. */
  private relay(head: ResponseHead): Writable {
    const { response, addresses } = this;
    const body = new ResponseBody(head, addresses.upstream, addresses.ownOrigin);
    if (!body.needsReading) {
      this.sendHead(head);
      this.isRelayed = true;
      return response;
    }
    this.isRelayed = true;
    const source = new PassThrough().on('error', () => undefined);
    const chunks = Readable.from(
      body.relay(source, (headers) => this.sendHead({ ...head, headers })),
      { objectMode: false },
    );
    // `pipeline` would do this, but its set-up is slow beside a small response.
    chunks.on('error', () => response.destroy()).pipe(response);
    response.once('close', () => {
      source.destroy();
      chunks.destroy();
    });
    return source;
  }

  onUpgrade({ headers }: ResponseHead, upstream: Duplex): void {
    this.isRelayed = true;
    const client = this.response.socket;
    if (!client || client.destroyed) return void upstream.on('error', () => undefined).destroy();
    this.response.detachSocket(client);
    const fields = Object.entries({
      ...endToEnd(headers),
      connection: 'Upgrade',
      upgrade: headers.upgrade ?? 'websocket',
    });
    client
      .setTimeout(0)
      .write(
        `HTTP/1.1 101 Switching Protocols\r\n${fields.flatMap(([name, values]) => [values].flat().map((value) => `${name}: ${value}\r\n`)).join('')}\r\n`,
        'latin1',
      );
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ] as const) {
      from
        .on('error', () => to.destroy())
        .once('close', () => to.end(() => to.destroy()))
        .pipe(to);
    }
  }

  /** Answers the client unless that is done already. Returns true if the client got the upstream's own response. */
  deliver({ outcome, attempt, wait, error, attempts }: Result, now: number): boolean {
    const { response } = this;
    if (this.isRelayed) return true;
    if (attempt?.reply && attempt.stdout && !attempt.fault) {
      // A success gets here only by way of the cache. Its links are rewritten like those of one that is streamed.
      const isSuccess = outcome === 'ok' && attempt.reply.status === 200;
      if (!isSuccess) this.writeHead(attempt.reply);
      // Not awaited, so that a slow client does not hold a slot.
      pipeline(attempt.stdout.read(), isSuccess ? this.relay(attempt.reply) : response)
        .catch(() => undefined)
        .finally(() => discardOutput(attempt));
      return true;
    }
    discardOutput(attempt);
    if (wait)
      answer(
        response,
        429,
        this.options.message ?? 'Too many requests. Try again later.\n',
        refusedHeaders(wait, wait.until - now),
      );
    else if (attempts === 0 && !error?.startsWith(NOT_SENT))
      answer(response, 400, `The request can't be counted: ${error}\n`);
    else if (attempt?.fault === 'timeout') answer(response, 504, 'The upstream did not answer in time.\n');
    else answer(response, 502, "The upstream can't be reached.\n");
    return false;
  }

  private sendHead(head: ResponseHead): void {
    this.writeHead(head);
    // Send the headers now, since a stream's first byte may take long. `flushHeaders` would encode them as UTF-8.
    if (head.headers['content-length'] === undefined) this.response.write('', 'latin1');
  }

  private writeHead({ status, statusText, headers }: ResponseHead): void {
    const budget = this.options.isGuard && this.permit ? allowedHeaders(this.permit) : {};
    // Content-Length goes last. After it, Node re-encodes Content-Disposition and throws on text that is not Latin-1.
    const { 'content-length': length, ...others } = endToEnd(
      this.addresses.upstream.rewriteHeaders(headers, this.addresses.ownOrigin),
    );
    const fields = { ...others, ...budget, ...(length === undefined ? {} : { 'content-length': String(length) }) };
    this.response.writeHead(status, /^[\t -~]+$/.test(statusText) ? statusText : undefined, fields);
  }
}
