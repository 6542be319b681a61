import { STATUS_CODES } from 'node:http';
import type { Duplex, Writable } from 'node:stream';
import type { Dispatcher } from 'undici';
import type { Attempt, AttemptContext, Reply } from '../job/attempt.js';
import { redirected } from '../job/http-task.js';
import type { HttpTask, RequestHeaders, ResponseHead } from '../job/job.js';
import { Spool } from '../job/spool.js';
import { headerText } from '../servers/signals/header-values.js';
import { readSignals } from '../servers/signals/read-signals.js';
import type { Cancel, Clock } from '../support/clock.js';
import { BadJobError, causeOf, codeOf } from '../support/errors.js';
import { partialPathOf } from '../support/partial-file.js';
import { redact, redactEchoes } from '../support/secrets.js';
import { formatDuration, printable, shorten } from '../support/text.js';
import { createDecoder, isDecodable } from './decoder.js';

type Fault = Required<Pick<Attempt, 'error' | 'fault'>>;

const REDIRECTS = [301, 302, 303, 307, 308];
const QUOTED_CHARACTERS = 200;
const USUAL_WRITE_MS = 1;

function failureOf(error: unknown): Fault {
  const code = codeOf(error) ?? '';
  const cause = redact(causeOf(error).trim());
  if (code === 'UND_ERR_CONNECT_TIMEOUT') return { error: 'timed out connecting', fault: 'timeout' };
  if (code === 'UND_ERR_HEADERS_TIMEOUT' || code === 'UND_ERR_BODY_TIMEOUT')
    return { error: 'timed out: the server went silent', fault: 'timeout' };
  if (/CERT|SELF_SIGNED|UNABLE_TO_VERIFY/.test(code))
    return { error: `${cause}. Set NODE_EXTRA_CA_CERTS to trust it, or use --insecure`, fault: 'final' };
  if (code === 'ERR_SSL_WRONG_VERSION_NUMBER')
    return { error: 'the server does not speak TLS. Try http://', fault: 'final' };
  if (code === 'ENOTFOUND') return { error: 'no such host (ENOTFOUND)', fault: 'network' };
  if (code === 'UND_ERR_INVALID_ARG' || code === 'UND_ERR_NOT_SUPPORTED') return { error: cause, fault: 'final' };
  return { error: /^E[A-Z_]+$/.test(code) ? `${cause} (${code})` : cause, fault: 'network' };
}

/** One request and its response, on undici's `dispatch`: its `request` costs a stream for every body. */
export class Exchange implements Dispatcher.DispatchHandler {
  private controller: Dispatcher.DispatchController | undefined;
  private reply: Reply | undefined;
  private body: Spool | undefined;
  private encoding: string | undefined;
  /** Where the body flows, if not straight into the spool: a decoder, or a relay's client. */
  private stream: Writable | undefined;
  private ended = false;
  private readonly cancelTimeout: Cancel | undefined;

  constructor(
    private readonly task: HttpTask,
    private readonly headers: RequestHeaders,
    private readonly context: AttemptContext,
    private readonly options: { clock: Clock; timeoutMs?: number },
    private readonly resolve: (attempt: Attempt) => void,
    private readonly reject: (error: unknown) => void,
  ) {
    const { clock, timeoutMs } = options;
    context.abort = (): void => this.fail({ error: 'ended, as the run was stopped', fault: 'final' });
    if (timeoutMs)
      this.cancelTimeout = clock.at(clock.now() + timeoutMs, () =>
        this.fail({ error: `timed out after ${formatDuration(timeoutMs)}`, fault: 'timeout' }),
      );
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    if (this.ended) return void controller.abort(new Error('given up while connecting'));
    this.controller = controller;
    // undici writes the request right after this returns. The start counts from here, unless the write was held up.
    const { clock } = this.options;
    const startedAt = clock.now();
    queueMicrotask(() => this.context.onSent(Math.min(USUAL_WRITE_MS, clock.now() - startedAt)));
  }

  onRequestUpgrade(_: unknown, status: number, headers: ResponseHead['headers'], socket: Duplex): void {
    this.task.relay?.onUpgrade(this.hear(status, '', headers), socket);
    this.finish();
  }

  onResponseStart(
    controller: Dispatcher.DispatchController,
    status: number,
    headers: ResponseHead['headers'],
    statusText = '',
  ): void {
    if (status < 200 || this.ended) return;
    const reply = this.hear(status, statusText, headers);
    const { relay } = this.task;
    this.stream = relay?.onResponse(reply);
    if (this.stream) {
      this.stream
        .on('drain', () => controller.resume())
        .once('close', () => controller.abort(new Error('the client has gone')));
      // The attempt is over, so that an open stream holds no slot.
      this.finish();
      return;
    }
    const { outputPath } = this.context.job;
    this.body = new Spool(outputPath && status < 300 ? () => partialPathOf(outputPath) : undefined);
    const encoding = relay ? undefined : headerText(headers, 'content-encoding')?.toLowerCase();
    if (encoding && isDecodable(encoding)) this.encoding = encoding;
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    if (chunk.length === 0) return;
    if (this.encoding) this.stream ??= this.decoderFor(this.encoding, chunk, controller);
    if (!this.stream) this.capture(chunk);
    else if (!this.stream.write(chunk)) controller.pause();
  }

  onResponseEnd(): void {
    if (this.stream) this.stream.end();
    else this.finish();
  }

  onResponseError(_: unknown, error: Error): void {
    this.stream?.destroy();
    this.finish(failureOf(error));
  }

  private hear(status: number, statusText: string, headers: ResponseHead['headers']): Reply {
    this.reply = { status, statusText, headers, signals: readSignals(headers) };
    this.context.onReply(this.reply);
    return this.reply;
  }

  private decoderFor(encoding: string, first: Buffer, controller: Dispatcher.DispatchController): Writable {
    return createDecoder(encoding, first[0] ?? 0)
      .on('data', (chunk: Buffer) => this.capture(chunk))
      .on('drain', () => controller.resume())
      .on('end', () => this.finish())
      .on('error', (error: Error) =>
        this.fail({ error: `the ${encoding} body is damaged: ${error.message}`, fault: 'network' }),
      );
  }

  private capture(chunk: Buffer): void {
    try {
      if (!this.ended) this.body?.write(chunk);
    } catch (error) {
      this.reject(error);
      this.fail({ error: causeOf(error), fault: 'final' });
      this.body?.discard();
    }
  }

  private fail(failure: Fault): void {
    if (this.ended) return;
    this.finish(failure);
    this.stream?.destroy();
    this.controller?.abort(new Error(failure.error));
  }

  private finish(failure?: Fault): void {
    if (this.ended) return;
    this.ended = true;
    this.cancelTimeout?.();
    this.body?.end();
    const { reply, body, task, headers } = this;
    const attempt: Attempt = {
      reply,
      stdout: body,
      left: this.controller !== undefined,
      idempotent: 'idempotency-key' in headers,
    };
    if (failure) {
      Object.assign(attempt, failure);
    } else if (reply && reply.status >= 400) {
      const quoted = shorten(
        printable(redact(redactEchoes(body?.excerpt().slice(0, 4096) ?? '', headers))).trim(),
        QUOTED_CHARACTERS,
      );
      attempt.error = `${`HTTP ${reply.status} ${STATUS_CODES[reply.status] ?? ''}`.trim()}${quoted && `: ${quoted}`}`;
    } else if (reply && !task.relay && REDIRECTS.includes(reply.status) && reply.headers.location) {
      try {
        attempt.redirect = redirected(task, reply.status, [reply.headers.location].flat()[0] ?? '');
      } catch (error) {
        if (!(error instanceof BadJobError)) throw error;
        Object.assign(attempt, { error: `can't follow the redirect: ${error.message}`, fault: 'final' });
      }
    }
    this.resolve(attempt);
  }
}
