import type { Duplex, Writable } from 'node:stream';
import type { Dispatcher } from 'undici';
import type { Attempt, AttemptContext, Reply, Tap } from '../../job/attempt.js';
import { writeFailureOf } from '../../job/attempt.js';
import type { HttpTask, RequestHeaders, ResponseHead } from '../../job/job.js';
import { Spool } from '../../job/spool.js';
import { headerText } from '../../servers/signals/header-values.js';
import { readSignals } from '../../servers/signals/read-signals.js';
import { afterAwake } from '../../support/awake.js';
import { afterReading } from '../../support/batch.js';
import type { Cancel, Clock } from '../../support/clock.js';
import { formatDuration } from '../../support/text.js';
import { classifyReply } from './classify-reply.js';
import type { Connection } from './connection.js';
import type { ConnectionPool } from './connection-pool.js';
import { passOnCookies } from './cookies.js';
import { createDecoder, decodingErrorFor, layersOf } from './decoder.js';
import { addressSpaceError, classifyError, isGarbled } from './faults.js';
import type { RangeRequest } from './range-request.js';

const USUAL_WRITE_MS = 1;
/** Used instead of `queueMicrotask`, which allocates an async resource on every call. */
const RESOLVED = Promise.resolve();

export interface ExchangeInit {
  task: HttpTask;
  /** The headers to send, before `rangeRequest` adds those that resume a download. */
  headers: RequestHeaders;
  rangeRequest: RangeRequest | undefined;
  context: AttemptContext;
  options: { clock: Clock; timeoutMs?: number; discardsOutput?: boolean };
  connection: Connection;
  connections: ConnectionPool;
  resolve(attempt: Attempt | Promise<Attempt>): void;
  reject(error: unknown): void;
}

/**
 * Handles one HTTP request and its response, and resolves with an `Attempt`. The body is decompressed and captured,
 * written to a download's file, or relayed to a proxy client. It uses undici's low-level `dispatch`, because `request`
 * creates a stream for every body.
 */
export class Exchange implements Dispatcher.DispatchHandler {
  private wasSent = false;
  private reply: Reply | undefined;
  private body: Spool | undefined;
  private layers: readonly string[] = [];
  /** Where the body is written if it is not captured directly: a decompressor, or the proxy's client. */
  private stream: Writable | undefined;
  private tap: Tap | undefined;
  private capturedBytes = 0;
  /** For a response that is relayed: see `Attempt.busyUntil`. */
  private busyUntil: Promise<unknown> | undefined;
  private onServerDone: (() => void) | undefined;
  private ended = false;
  private holdsConnection = true;
  private readonly cancelTimeout: Cancel | undefined;

  constructor(private readonly init: ExchangeInit) {
    const { clock, timeoutMs } = init.options;
    init.context.abort = (): void => this.fail({ error: 'ended, as the run was stopped', fault: 'final' });
    if (timeoutMs)
      this.cancelTimeout = afterAwake(clock, timeoutMs, () =>
        this.fail({ error: `timed out after ${formatDuration(timeoutMs)}`, fault: 'timeout' }),
      );
  }

  onRequestStart(): void {
    const { connection, context, options } = this.init;
    this.wasSent = true;
    connection.repair.expect();
    // undici writes the request right after this returns. The request counts as sent now, unless that write is slow.
    const startedAt = options.clock.now();
    void RESOLVED.then(() => context.onSent(Math.min(USUAL_WRITE_MS, options.clock.now() - startedAt)));
  }

  onRequestUpgrade(_: unknown, status: number, headers: ResponseHead['headers'], socket: Duplex): void {
    this.holdsConnection = false;
    this.busyUntil = new Promise((resolve) => socket.once('close', resolve));
    this.init.task.relay?.onUpgrade(this.recordReply(status, '', headers), socket);
    this.finish();
  }

  onResponseStart(
    controller: Dispatcher.DispatchController,
    status: number,
    headers: ResponseHead['headers'],
    statusText = '',
  ): void {
    if (status < 200 || this.ended) return;
    const { task, rangeRequest, options } = this.init;
    const reply = this.recordReply(status, statusText, headers);
    this.stream = task.relay?.onResponse(reply);
    if (this.stream) {
      this.tap = this.init.context.tap?.(reply);
      this.stream.on('drain', () => controller.resume()).once('close', () => this.dropConnection());
      this.busyUntil = this.untilBodyEnds();
      // End the attempt now, so that a long-lived stream does not count towards `--jobs`.
      this.finish();
      return;
    }
    if (!task.relay) this.layers = layersOf(headers, this.init.headers);
    const problem =
      this.checkSize(Number(headers['content-length'])) ?? rangeRequest?.begin(reply, this.layers.length > 0);
    if (problem) this.fail(problem);
    else if (!rangeRequest?.takesBody) this.body = new Spool(undefined, options.discardsOutput);
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    if (chunk.length === 0) return;
    if (this.layers.length > 0 && !this.stream) this.startDecoding(chunk, controller);
    if (!this.stream) this.capture(chunk);
    else if (!this.stream.write(chunk)) controller.pause();
    this.tap?.write(chunk);
  }

  onResponseEnd(): void {
    const { connection, connections, task } = this.init;
    if (this.reply && endsByClosing(this.reply, task) && connection.wasReset)
      return void this.fail({ error: 'the connection was reset before the body had ended', fault: 'network' });
    if (this.holdsConnection) connections.release(connection);
    this.holdsConnection = false;
    this.onServerDone?.();
    this.tap?.end();
    if (this.stream) this.stream.end();
    else this.finish();
  }

  onResponseError(_: unknown, error: Error): void {
    const fatal = addressSpaceError(error);
    if (fatal) this.init.reject(fatal);
    if (!this.ended && isGarbled(error)) this.init.rangeRequest?.discardPart();
    this.fail(classifyError(this.init.connection.explain(error), this.reply !== undefined));
  }

  /** The job's signal is watched too, because the stream of a pipelined client does not close when its socket does. */
  private untilBodyEnds(): Promise<void> {
    const { signal } = this.init.context.job;
    const drop = (): void => this.dropConnection();
    signal?.addEventListener('abort', drop);
    return new Promise((resolve) => {
      this.onServerDone = (): void => {
        signal?.removeEventListener('abort', drop);
        resolve();
      };
    });
  }

  private recordReply(status: number, statusText: string, headers: ResponseHead['headers']): Reply {
    this.init.connection.noteResponse();
    this.reply = { status, statusText, headers, signals: readSignals(headers) };
    this.init.context.onReply(this.reply);
    return this.reply;
  }

  /** A failure if a successful response's body is over the job's size limit. */
  private checkSize(bytes: number): Attempt | undefined {
    const { context, task } = this.init;
    const { longestBody } = context.job;
    if (!longestBody || !(bytes > longestBody.bytes) || task.method === 'HEAD') return undefined;
    return (this.reply?.status ?? 0) < 300 ? { error: longestBody.error, fault: 'final' } : undefined;
  }

  private startDecoding(first: Buffer, controller: Dispatcher.DispatchController): void {
    const { layers } = this;
    const problem = decodingErrorFor(layers);
    this.layers = [];
    // For a redirect or an error response the status is what matters, so an undecodable body is not a failure.
    if (problem && (this.reply?.status ?? 0) < 300) this.fail({ error: problem, fault: 'final' });
    if (problem) return;
    const decoders = layers.map((encoding, index) =>
      createDecoder(encoding, index === 0 ? first[0] : undefined).on('error', (error: Error) =>
        this.fail({ error: `the ${encoding} body is damaged: ${error.message}`, fault: 'network' }),
      ),
    );
    this.stream = decoders[0]?.on('drain', () => controller.resume());
    decoders
      .reduce((outer, inner) => outer.pipe(inner))
      .on('data', (chunk: Buffer) => this.capture(chunk))
      .on('end', () => {
        // Nothing would read any bytes that follow the compressed data, so don't wait for them.
        this.dropConnection();
        this.finish();
      });
  }

  private capture(chunk: Buffer): void {
    if (this.ended) return;
    const { rangeRequest } = this.init;
    try {
      this.body?.write(chunk);
      this.capturedBytes += chunk.length;
      const problem = this.checkSize(this.capturedBytes) ?? rangeRequest?.write(chunk);
      if (problem) this.fail(problem);
    } catch (error) {
      rangeRequest?.discardPart();
      this.body?.discard();
      this.body = undefined;
      this.fail(writeFailureOf(error));
    }
  }

  private fail(failure: Partial<Attempt>): void {
    this.finish(failure);
    this.stream?.destroy();
    this.dropConnection();
  }

  private dropConnection(): void {
    if (this.holdsConnection) this.init.connection.destroy();
    this.holdsConnection = false;
    this.onServerDone?.();
  }

  private endRangeRequest(attempt: Attempt): void {
    const { rangeRequest } = this.init;
    try {
      rangeRequest?.end(attempt);
    } catch (error) {
      rangeRequest?.discardPart();
      Object.assign(attempt, writeFailureOf(error));
    }
  }

  private finish(failure?: Partial<Attempt>): void {
    if (this.ended) return;
    this.ended = true;
    this.cancelTimeout?.();
    const { reply, body } = this;
    const { task, headers, resolve, reject } = this.init;
    try {
      body?.end();
      const attempt: Attempt = { reply, stdout: body, wasSent: this.wasSent, idempotent: 'idempotency-key' in headers };
      if (this.busyUntil) attempt.busyUntil = this.busyUntil;
      this.endRangeRequest(Object.assign(attempt, failure));
      if (attempt.reply && attempt.error === undefined)
        Object.assign(attempt, classifyReply(task, headers, attempt.reply, attempt.stdout));
      // A success is deferred until the other responses have been read, so that a refusal among them is seen before the
      // next request starts. Failures are not deferred, nor is a response for a waiting proxy client.
      if (attempt.error === undefined && !attempt.redirect && !task.relay) afterReading(() => resolve(attempt));
      else resolve(attempt.redirect && !task.relay ? passOnCookies(task, attempt) : attempt);
    } catch (error) {
      body?.discard();
      reject(error);
    }
  }
}

/** Whether the body has no declared length, so that only the closing of the connection marks its end. */
function endsByClosing({ status, headers }: Reply, { method }: HttpTask): boolean {
  if (headers['content-length'] !== undefined || method === 'HEAD' || status === 204 || status === 304) return false;
  return !/chunked$/i.test(headerText(headers, 'transfer-encoding') ?? '');
}
