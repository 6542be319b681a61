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
import type { Connection, Connections } from './connections.js';
import { passOnCookies } from './cookies.js';
import { createDecoder, layersOf, objectionTo } from './decoder.js';
import { addressSpaceError, breakageOf, isGarbled } from './faults.js';
import { judgeReply } from './judge.js';
import type { Leg } from './leg.js';

const USUAL_WRITE_MS = 1;
/** `queueMicrotask` makes an async resource each time. */
const RESOLVED = Promise.resolve();

export interface ExchangeParts {
  task: HttpTask;
  /** As they are sent, but for what the `leg` of a download changes. */
  headers: RequestHeaders;
  leg: Leg | undefined;
  context: AttemptContext;
  options: { clock: Clock; timeoutMs?: number; discardsOutput?: boolean };
  connection: Connection;
  connections: Connections;
  resolve(attempt: Attempt | Promise<Attempt>): void;
  reject(error: unknown): void;
}

/** One request and its response, on undici's `dispatch`: its `request` costs a stream for every body. */
export class Exchange implements Dispatcher.DispatchHandler {
  private hasLeft = false;
  private reply: Reply | undefined;
  private body: Spool | undefined;
  private layers: readonly string[] = [];
  /** Where the body flows, if not straight into the spool: a decoder, or a relay's client. */
  private stream: Writable | undefined;
  private tap: Tap | undefined;
  private capturedBytes = 0;
  private ended = false;
  private holdsConnection = true;
  private readonly cancelTimeout: Cancel | undefined;

  constructor(private readonly parts: ExchangeParts) {
    const { clock, timeoutMs } = parts.options;
    parts.context.abort = (): void => this.fail({ error: 'ended, as the run was stopped', fault: 'final' });
    if (timeoutMs)
      this.cancelTimeout = afterAwake(clock, timeoutMs, () =>
        this.fail({ error: `timed out after ${formatDuration(timeoutMs)}`, fault: 'timeout' }),
      );
  }

  onRequestStart(): void {
    const { connection, context, options } = this.parts;
    this.hasLeft = true;
    connection.repair.expect();
    // undici writes the request right after this returns. The start counts from here, unless the write was held up.
    const startedAt = options.clock.now();
    void RESOLVED.then(() => context.onSent(Math.min(USUAL_WRITE_MS, options.clock.now() - startedAt)));
  }

  onRequestUpgrade(_: unknown, status: number, headers: ResponseHead['headers'], socket: Duplex): void {
    this.holdsConnection = false;
    this.parts.task.relay?.onUpgrade(this.hear(status, '', headers), socket);
    this.finish();
  }

  onResponseStart(
    controller: Dispatcher.DispatchController,
    status: number,
    headers: ResponseHead['headers'],
    statusText = '',
  ): void {
    if (status < 200 || this.ended) return;
    const { task, leg, options } = this.parts;
    const reply = this.hear(status, statusText, headers);
    this.stream = task.relay?.onResponse(reply);
    if (this.stream) {
      this.tap = this.parts.context.tap?.(reply);
      this.stream.on('drain', () => controller.resume()).once('close', () => this.dropConnection());
      // The attempt is over, so that an open stream holds no slot.
      this.finish();
      return;
    }
    if (!task.relay) this.layers = layersOf(headers, this.parts.headers);
    const objection =
      this.objectionToSize(Number(headers['content-length'])) ?? leg?.begin(reply, this.layers.length > 0);
    if (objection) this.fail(objection);
    else if (!leg?.takesBody) this.body = new Spool(undefined, options.discardsOutput);
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    if (chunk.length === 0) return;
    if (this.layers.length > 0 && !this.stream) this.startDecoding(chunk, controller);
    if (!this.stream) this.capture(chunk);
    else if (!this.stream.write(chunk)) controller.pause();
    this.tap?.write(chunk);
  }

  onResponseEnd(): void {
    const { connection, connections, task } = this.parts;
    if (this.reply && endsByClosing(this.reply, task) && connection.wasReset)
      return void this.fail({ error: 'the connection was reset before the body had ended', fault: 'network' });
    if (this.holdsConnection) connections.release(connection);
    this.holdsConnection = false;
    this.tap?.end();
    if (this.stream) this.stream.end();
    else this.finish();
  }

  onResponseError(_: unknown, error: Error): void {
    const fatal = addressSpaceError(error);
    if (fatal) this.parts.reject(fatal);
    if (!this.ended && isGarbled(error)) this.parts.leg?.distrust();
    this.fail(breakageOf(error, this.reply !== undefined));
  }

  private hear(status: number, statusText: string, headers: ResponseHead['headers']): Reply {
    this.parts.connection.idleSince = undefined;
    this.reply = { status, statusText, headers, signals: readSignals(headers) };
    this.parts.context.onReply(this.reply);
    return this.reply;
  }

  private objectionToSize(bytes: number): Attempt | undefined {
    const { context, task } = this.parts;
    const { longestBody } = context.job;
    if (!longestBody || !(bytes > longestBody.bytes) || task.method === 'HEAD') return undefined;
    return (this.reply?.status ?? 0) < 300 ? { error: longestBody.error, fault: 'final' } : undefined;
  }

  private startDecoding(first: Buffer, controller: Dispatcher.DispatchController): void {
    const { layers } = this;
    const objection = objectionTo(layers);
    this.layers = [];
    // Of a redirect or a failure, it is the status that counts.
    if (objection && (this.reply?.status ?? 0) < 300) this.fail({ error: objection, fault: 'final' });
    if (objection) return;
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
        // What follows the packed data is of no use, and nothing would read it.
        this.dropConnection();
        this.finish();
      });
  }

  private capture(chunk: Buffer): void {
    if (this.ended) return;
    const { leg } = this.parts;
    try {
      this.body?.write(chunk);
      this.capturedBytes += chunk.length;
      const objection = this.objectionToSize(this.capturedBytes) ?? leg?.write(chunk);
      if (objection) this.fail(objection);
    } catch (error) {
      leg?.distrust();
      this.body?.discard();
      this.body = undefined;
      this.fail(writeFailureOf(error));
    }
  }

  private fail(breakage: Partial<Attempt>): void {
    this.finish(breakage);
    this.stream?.destroy();
    this.dropConnection();
  }

  private dropConnection(): void {
    if (this.holdsConnection) this.parts.connection.destroy();
    this.holdsConnection = false;
  }

  private endLeg(attempt: Attempt): void {
    const { leg } = this.parts;
    try {
      leg?.end(attempt);
    } catch (error) {
      leg?.distrust();
      Object.assign(attempt, writeFailureOf(error));
    }
  }

  private finish(breakage?: Partial<Attempt>): void {
    if (this.ended) return;
    this.ended = true;
    this.cancelTimeout?.();
    const { reply, body } = this;
    const { task, headers, resolve, reject } = this.parts;
    try {
      body?.end();
      const attempt: Attempt = { reply, stdout: body, left: this.hasLeft, idempotent: 'idempotency-key' in headers };
      this.endLeg(Object.assign(attempt, breakage));
      if (attempt.reply && attempt.error === undefined)
        Object.assign(attempt, judgeReply(task, headers, attempt.reply, attempt.stdout));
      // Bad news must come before the next start, and a relay's client is waiting.
      if (attempt.error === undefined && !attempt.redirect && !task.relay) afterReading(() => resolve(attempt));
      else resolve(attempt.redirect && !task.relay ? passOnCookies(task, attempt) : attempt);
    } catch (error) {
      body?.discard();
      reject(error);
    }
  }
}

function endsByClosing({ status, headers }: Reply, { method }: HttpTask): boolean {
  if (headers['content-length'] !== undefined || method === 'HEAD' || status === 204 || status === 304) return false;
  return !/chunked$/i.test(headerText(headers, 'transfer-encoding') ?? '');
}
