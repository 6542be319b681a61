import { pipeline as connect, Readable, type Transform } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { createDecoder, isDecodable } from '../executors/http/decoder.js';
import { createEncoder } from '../executors/http/encoder.js';
import type { ResponseHead } from '../job/job.js';
import { headerText } from '../servers/signals/header-values.js';
import { NextPageUrls } from './next-page-urls.js';
import type { UpstreamAddress } from './upstream-address.js';

type Headers = ResponseHead['headers'];
type Chunks = AsyncIterable<Buffer> | Iterable<Buffer>;

/** Packed or unpacked. */
const MOST_HELD_BYTES = 8 << 20;
const MOST_HELD_TOGETHER = 256 << 20;
/** A packed body of unknown length that takes longer may be a stream. */
const PACKED_HOLD_MS = 100;
const JSON_TYPE = /^(application|text)\/([\w.-]+\+)?json\s*(;|$)/i;
const JSON_STREAM_TYPE = /stream/i;
const TEXT_TYPE = /^text\/|json|xml|yaml|javascript/i;
/** Headers that are true only of the very bytes that the upstream sent. */
const OF_THE_BYTES = /^((content-|repr-)?digest|content-md5|x-goog-hash|x-amz-checksum-.*|x-amz-crc32)$/;

let heldBytes = 0;

function encodingOf(headers: Headers): string | undefined {
  const encoding = headerText(headers, 'content-encoding')?.trim().toLowerCase();
  return !encoding || /^(identity|none|utf-?8)$/.test(encoding) ? undefined : encoding;
}

/** Whether the head says something of the bytes, and so can't go before they are known. No stream has such a head. */
function describesBytes(headers: Headers): boolean {
  const isStrongTag = headers.etag !== undefined && !String(headers.etag).startsWith('W/');
  return isStrongTag || Object.keys(headers).some((name) => name === 'content-length' || OF_THE_BYTES.test(name));
}

function headersAfterChange(headers: Headers, length: number): Headers {
  const kept = Object.entries(headers).filter(([name]) => !OF_THE_BYTES.test(name) && name !== 'accept-ranges');
  // A weak tag says that the meaning is the same, and still serves for If-None-Match.
  const etag = headerText(headers, 'etag')?.replace(/^(W\/)?/, 'W/');
  return { ...Object.fromEntries(kept), etag, 'content-length': String(length) };
}

/** An error of either shows in the reading of what this gives. */
function through(chunks: Chunks, transform: Transform): Chunks {
  return connect(Readable.from(chunks, { objectMode: false }), transform, () => undefined);
}

/** One response's body on its way to a client, with next-page URLs that lead to the proxy. */
export class ResponseBody {
  private readonly encoding: string | undefined;
  private readonly isPage: boolean;
  private readonly urls: NextPageUrls;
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
      !(Number(headers['content-length']) > MOST_HELD_BYTES) &&
      (!this.encoding || isDecodable(this.encoding));
    this.urls = new NextPageUrls((url) => address.swapIn(url, ownOrigin));
    this.watch = address.watcher();
  }

  /** Otherwise the body can go straight to the client. */
  get needsReading(): boolean {
    const type = headerText(this.head.headers, 'content-type') ?? '';
    return this.isPage || (this.address.isWatching && !this.encoding && TEXT_TYPE.test(type));
  }

  /** Gives what to send, and calls `sendHead` before the first of it. */
  async *relay(source: AsyncIterable<Buffer>, sendHead: (headers: Headers) => void): AsyncGenerator<Buffer> {
    const { encoding, isPage } = this;
    const { headers } = this.head;
    const mayFlow = isPage && !describesBytes(headers);
    try {
      const rest = isPage && (encoding || !mayFlow) ? await this.hold(source, mayFlow) : source;
      const changed = rest ? undefined : await this.rewriteHeld();
      sendHead(changed ? headersAfterChange(headers, changed.length) : headers);
      if (!rest) yield* changed ? [changed] : this.held;
      else if (!mayFlow) yield* this.watched(rest);
      else yield* this.packed(this.rewritten(this.unpacked(rest)));
    } finally {
      heldBytes -= this.size;
    }
  }

  /** Nothing if the body came whole. If it proves too large or a stream, all of it, to be read from the start. */
  private async hold(source: AsyncIterable<Buffer>, mayBeStream: boolean): Promise<Chunks | undefined> {
    const { held } = this;
    const reader = source[Symbol.asyncIterator]();
    const timeUp = mayBeStream ? [sleep(PACKED_HOLD_MS, undefined, { ref: false })] : [];
    let next = reader.next();
    while (this.size <= MOST_HELD_BYTES && heldBytes <= MOST_HELD_TOGETHER) {
      const step = await Promise.race([...timeUp, next]);
      if (!step) break;
      if (step.done) return undefined;
      held.push(step.value);
      this.size += step.value.length;
      heldBytes += step.value.length;
      next = reader.next();
    }
    // It may fail before it is asked for, or never be asked for.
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

  /** Nothing if the body is to go as it came. */
  private async rewriteHeld(): Promise<Buffer | undefined> {
    const chunks: Buffer[] = [];
    let size = 0;
    try {
      for await (const chunk of this.rewritten(this.unpacked(this.held))) {
        size += chunk.length;
        if (this.encoding && size > MOST_HELD_BYTES) return undefined;
        chunks.push(chunk);
      }
    } catch {
      // Damaged packing is for the client to judge.
      return undefined;
    }
    return this.urls.hasChanged ? buffer(Readable.from(this.packed(chunks))) : undefined;
  }

  private unpacked(chunks: Chunks): Chunks {
    return this.encoding ? through(chunks, createDecoder(this.encoding, this.held[0]?.[0])) : chunks;
  }

  private packed(chunks: Chunks): Chunks {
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
