import { setFlagsFromString } from 'node:v8';
import type { Attempt, AttemptContext } from '../../job/attempt.js';
import type { HttpTask, Job, RequestHeaders } from '../../job/job.js';
import { asksModel } from '../../job/prompt.js';
import { Upload } from '../../job/upload.js';
import { withBodyError } from './body-error.js';
import { ConnectionPool } from './connection-pool.js';
import { withCookies } from './cookies.js';
import { ACCEPTED_ENCODINGS, decodableOf } from './decoder.js';
import type { DialerOptions } from './dialer.js';
import { Dialer } from './dialer.js';
import { Download } from './download.js';
import { Exchange } from './exchange.js';
import type { PartOptions } from './partial-download.js';
import { proxyHeaders } from './proxies.js';
import { RangeRequest } from './range-request.js';
import { UploadSender } from './upload-sender.js';

export interface HttpOptions extends DialerOptions, PartOptions {
  userAgent: string;
  timeoutMs?: number;
  /** True for `-o /dev/null`. */
  discardsOutput?: boolean;
}

const SILENCE_TIMEOUT_MS = 120_000;
/** A language model may think for minutes before its first byte. The vendors' SDKs also wait this long. */
const MODEL_SILENCE_TIMEOUT_MS = 600_000;
/** A request sent later than this after its permit could be too close to the next one, so it needs a new permit. */
const FRESH_PERMIT_MS = 50;

/** How long a server may send nothing. Returns 0 (no limit) if the user gave --timeout, which replaces this limit. */
export function inactivityTimeoutMs(task: HttpTask, timeoutMs: number | undefined): number {
  if (timeoutMs) return 0;
  return asksModel(task) ? MODEL_SILENCE_TIMEOUT_MS : SILENCE_TIMEOUT_MS;
}

/** Runs HTTP tasks: adds the default headers, takes a pooled connection, and tracks each job's download to a file. */
export class HttpExecutor {
  private readonly connections: ConnectionPool;
  private readonly defaults: RequestHeaders;
  private readonly downloads = new Map<Job, Download>();
  /** Caches the latest merged headers, as most lists give every request the same ones. */
  private merged: { own?: RequestHeaders; rule?: RequestHeaders; all: RequestHeaders } = { all: {} };

  constructor(private readonly options: HttpOptions) {
    // Optimising undici's WebAssembly parser takes a second of CPU, which would delay the exit of a short run.
    setFlagsFromString('--liftoff-only');
    // Jobs are queued briefly, so V8 would take them for long-lived objects and allocate them in the old heap.
    setFlagsFromString('--no-allocation-site-pretenuring');
    // V8 lets the heap grow fourfold between collections, which costs 400 MB once a list has been read far ahead.
    setFlagsFromString('--heap-growing-percent=60');
    this.connections = new ConnectionPool(new Dialer(options), options.clock);
    this.defaults = { 'user-agent': options.userAgent, accept: '*/*', 'accept-encoding': ACCEPTED_ENCODINGS };
  }

  run(task: HttpTask, context: AttemptContext): Promise<Attempt> {
    const { outputPath } = context.job;
    return outputPath === undefined ? this.send(task, context) : this.download(task, context, outputPath);
  }

  /** Closes the downloads in progress, for when the process exits before their jobs end. */
  closeDownloads(): void {
    for (const download of this.downloads.values()) download.close(false);
  }

  private async download(task: HttpTask, context: AttemptContext, target: string): Promise<Attempt> {
    const { job } = context;
    const { downloads, options } = this;
    const known = downloads.get(job);
    const download = known ?? new Download(job, target, options, () => downloads.delete(job));
    downloads.set(job, download);
    const recovering = known ? undefined : download.recover();
    if (recovering) {
      let freshUntil = options.clock.now() + FRESH_PERMIT_MS;
      context.abort = (): void => {
        freshUntil = Number.NEGATIVE_INFINITY;
      };
      await recovering;
      if (options.clock.now() > freshUntil)
        return {
          error: 'its part was checked',
          fault: 'final',
          wasSent: false,
          needsAnotherRequest: true,
          unfinished: download,
        };
    }
    return Object.assign(await this.send(task, context, download), { unfinished: download });
  }

  private send(task: HttpTask, context: AttemptContext, download?: Download): Promise<Attempt> {
    const { relay, origin, method, body } = task;
    const headers = withCookies(this.headersFor(task, context.ruleHeaders), task);
    const rangeRequest = download && new RangeRequest(download, task, headers);
    const upload = body instanceof Upload ? UploadSender.prepare(body, rangeRequest?.headers ?? headers) : undefined;
    if (upload && !(upload instanceof UploadSender)) return Promise.resolve(upload);
    const sent = upload?.headers ?? rangeRequest?.headers ?? headers;
    const { connections, options } = this;
    const connection = connections.take(origin, method);
    const { proxy, isForwarded } = connection.server.route;
    const path = relay?.path ?? task.url.slice(origin.length);
    const silenceMs = inactivityTimeoutMs(task, options.timeoutMs);
    return new Promise<Attempt>((resolve, reject) => {
      const request = {
        path: isForwarded ? origin + path : path,
        method,
        headers: isForwarded && proxy ? { ...proxyHeaders(proxy), ...sent } : sent,
        body: body instanceof Upload ? upload?.open(connection) : body && (Buffer.isBuffer(body) ? body : body.open()),
        upgrade: relay?.upgrade,
        headersTimeout: silenceMs,
        // An event stream may be quiet for long.
        bodyTimeout: relay ? 0 : silenceMs,
      };
      connection.dispatch(
        request,
        new Exchange({ task, headers, rangeRequest, context, options, connection, connections, resolve, reject }),
      );
    }).then((attempt) => withBodyError(task, headers, upload?.conclude(attempt) ?? attempt));
  }

  private headersFor({ headers: own, relay }: HttpTask, rule: RequestHeaders | undefined): RequestHeaders {
    if (relay) return { ...own, ...rule };
    if (this.merged.own !== own || this.merged.rule !== rule) {
      // As in curl, "Name:" with no value removes a header.
      const all = Object.entries({ ...this.defaults, ...own, ...rule }).filter(([, value]) => value !== '');
      const sent = all.map(([name, value]) => [name, name === 'accept-encoding' ? decodableOf(String(value)) : value]);
      this.merged = { own, rule, all: Object.fromEntries(sent) };
    }
    return this.merged.all;
  }
}
