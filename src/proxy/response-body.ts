import { pipeline as connect, Readable, type Transform } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { createDecoder, isDecodable } from '../executors/http/decoder.js';
import { createEncoder } from '../executors/http/encoder.js';
import type { ResponseHead } from '../job/job.js';
import { headerText } from '../servers/signals/header-values.js';
import { NextPageUrlRewriter } from './next-page-urls.js';
import type { UpstreamAddress } from './upstream-address.js';

type Headers = ResponseHead['headers'];
type Chunks = AsyncIterable<Buffer> | Iterable<Buffer>;

/** The largest body that is held in memory to be rewritten, both before and after decompression. */
const MAX_HELD_BYTES = 8 << 20;
const MAX_HELD_TOGETHER = 256 << 20;
/** A compressed body of unknown length is held for at most this long, since it may be a stream. */
const COMPRESSED_HOLD_MS = 100;
const JSON_TYPE = /^(application|text)\/([\w.-]+\+)?json\s*(;|$)/i;
const JSON_STREAM_TYPE = /stream/i;
const TEXT_TYPE = /^text\/|json|xml|yaml|javascript/i;
/** Headers that become false if the body is changed. */
const CHECKSUM_HEADER = /^((content-|repr-)?digest|content-md5|x-goog-hash|x-amz-checksum-.*|x-amz-crc32)$/;

let heldBytes = 0;

function encodingOf(headers: Headers): string | undefined {
  const encoding = headerText(headers, 'content-encoding')?.trim().toLowerCase();
  return !encoding || /^(identity|none|utf-?8)$/.test(encoding) ? undefined : encoding;
}

/**
 * Whether the headers give the body's length, checksum or strong ETag. If so, the headers can't be sent until the body
 * has been rewritten.
 */
function describesBytes(headers: Headers): boolean {
  const isStrongTag = headers.etag !== undefined && !String(headers.etag).startsWith('W/');
  return isStrongTag || Object.keys(headers).some((name) => name === 'content-length' || CHECKSUM_HEADER.test(name));
}

function headersAfterChange(headers: Headers, length: number): Headers {
  const kept = Object.entries(headers).filter(([name]) => !CHECKSUM_HEADER.test(name) && name !== 'accept-ranges');
  // The ETag is made weak: the bytes differ but mean the same, and it still works in If-None-Match.
  const etag = headerText(headers, 'etag')?.replace(/^(W\/)?/, 'W/');
  return { ...Object.fromEntries(kept), etag, 'content-length': String(length) };
}

/** Pipes chunks through a transform. An error in either is thrown to the reader of the result. */
function through(chunks: Chunks, transform: Transform): Chunks {
  return connect(Readable.from(chunks, { objectMode: false }), transform, () => undefined);
}

/** Passes one response's body on to a client. In JSON it rewrites next-page URLs, so that they lead to the proxy. */
export class ResponseBody {
  private readonly encoding: string | undefined;
  private readonly isPage: boolean;
  private readonly urls: NextPageUrlRewriter;
  private readonly watch: (chunk: Buffer) => void;
  private readonly held: Buffer[] = [];
  private size = 0;

  constructor(
    private readonly head: ResponseHead,
    private readonly address: UpstreamAddress,
    ownOrigin: string,
  ) {
    const { status, headers } = head;
    const type = headerText(headers, 'content-type') ?? '';
    this.encoding = encodingOf(headers);
    this.isPage =
      JSON_TYPE.test(type) &&
      !JSON_STREAM_TYPE.test(type) &&
      status !== 206 &&
      !(Number(headers['content-length']) > MAX_HELD_BYTES) &&
      (!this.encoding || isDecodable(this.encoding));
    this.urls = new NextPageUrlRewriter((url) => address.prefixChangeFor(url, ownOrigin));
    this.watch = address.watcher();
  }

  /** Whether the body must be rewritten or searched for the upstream's address. If not, it goes straight to the client. */
  get needsReading(): boolean {
    const type = headerText(this.head.headers, 'content-type') ?? '';
    return this.isPage || (this.address.isWatching && !this.encoding && TEXT_TYPE.test(type));
  }

  /** Yields the chunks to send to the client, and calls `sendHead` before the first. */
  async *relay(source: AsyncIterable<Buffer>, sendHead: (headers: Headers) => void): AsyncGenerator<Buffer> {
    const { encoding, isPage } = this;
    const { headers } = this.head;
    const mayStream = isPage && !describesBytes(headers);
    try {
      const rest = isPage && (encoding || !mayStream) ? await this.hold(source, mayStream) : source;
      const changed = rest ? undefined : await this.rewriteHeld();
      sendHead(changed ? headersAfterChange(headers, changed.length) : headers);
      if (!rest) yield* changed ? [changed] : this.held;
      else if (!mayStream) yield* this.watched(rest);
      else yield* this.compressed(this.rewritten(this.decompressed(rest)));
    } finally {
      heldBytes -= this.size;
    }
  }

  /**
   * Reads the whole body into `held`, and returns undefined. If the body is too large or is a stream, returns all its
   * chunks instead.
   */
  private async hold(source: AsyncIterable<Buffer>, mayBeStream: boolean): Promise<Chunks | undefined> {
    const { held } = this;
    const reader = source[Symbol.asyncIterator]();
    const timeUp = mayBeStream ? [sleep(COMPRESSED_HOLD_MS, undefined, { ref: false })] : [];
    let next = reader.next();
    while (this.size <= MAX_HELD_BYTES && heldBytes <= MAX_HELD_TOGETHER) {
      const step = await Promise.race([...timeUp, next]);
      if (!step) break;
      if (step.done) return undefined;
      held.push(step.value);
      this.size += step.value.length;
      heldBytes += step.value.length;
      next = reader.next();
    }
    // Avoids an unhandled rejection: the pending read may fail before anyone awaits it.
    next.catch(() => undefined);
    const release = (): void => {
      heldBytes -= this.size;
      this.size = 0;
    };
    return (async function* (): AsyncGenerator<Buffer> {
      yield* held.splice(0);
      release();
      for (let step = await next; !step.done; step = await reader.next()) yield step.value;
    })();
  }

  /** Returns the rewritten body, or undefined if the body is to be sent unchanged. */
  private async rewriteHeld(): Promise<Buffer | undefined> {
    const chunks: Buffer[] = [];
    let size = 0;
    try {
      for await (const chunk of this.rewritten(this.decompressed(this.held))) {
        size += chunk.length;
        if (this.encoding && size > MAX_HELD_BYTES) return undefined;
        chunks.push(chunk);
      }
    } catch {
      // A body that can't be decompressed is passed on unchanged.
      return undefined;
    }
    return this.urls.hasChanged ? buffer(Readable.from(this.compressed(chunks))) : undefined;
  }

  private decompressed(chunks: Chunks): Chunks {
    return this.encoding ? through(chunks, createDecoder(this.encoding, this.held[0]?.[0])) : chunks;
  }

  private compressed(chunks: Chunks): Chunks {
    return this.encoding ? through(chunks, createEncoder(this.encoding)) : chunks;
  }

  private async *rewritten(chunks: Chunks): AsyncGenerator<Buffer> {
    for await (const chunk of chunks) {
      const output = this.urls.push(chunk);
      this.watch(output);
      yield output;
    }
    const last = this.urls.end();
    if (last.length > 0) yield last;
  }

  private async *watched(chunks: Chunks): AsyncGenerator<Buffer> {
    for await (const chunk of chunks) {
      if (!this.encoding) this.watch(chunk);
      yield chunk;
    }
  }
}
