import type { Attempt, Reply } from '../../job/attempt.js';
import type { HttpTask, RequestHeaders } from '../../job/job.js';
import { secretsOf } from '../../job/task-secrets.js';
import { digest } from '../../support/digest.js';
import { hideValues, isSecretName } from '../../support/secrets.js';
import type { Download } from './download.js';
import type { PartSource } from './part-note.js';
import type { PartialDownload } from './partial-download.js';
import { isSameVersion, lengthOf, rangeOf, versionOf } from './ranges.js';

/**
 * A validator (ETag or Last-Modified) only applies to one URL. When resuming at another URL, such as a fresh signed
 * link, this many bytes are fetched again and compared with the partial file.
 */
const OVERLAP_BYTES = 1024;
const REJECTS_RANGE = [405, 406, 412, 416, 501];

/**
 * One HTTP request of a resumable download. It asks for the missing bytes with `Range` and `If-Range`, and appends the
 * response to the partial file only if it certainly continues that file. Call `begin`, `write` and then `end`.
 */
export class RangeRequest {
  /** The request's headers, including any that ask for the missing range. */
  readonly headers: RequestHeaders;
  private readonly isResumable: boolean;
  /** The partial file whose remainder was requested, if any. */
  private readonly resumedPart: PartialDownload | undefined;
  /** The partial file that the body is written to. It is a new one if the server sent the whole file. */
  private targetPart: PartialDownload | undefined;
  private sizeBefore = 0;
  /** The file offset of the body's next byte, and the offset at which the body must end. */
  private position = 0;
  private endsAt = Number.POSITIVE_INFINITY;
  private isCompressed = false;

  constructor(
    private readonly download: Download,
    private readonly task: HttpTask,
    given: RequestHeaders,
  ) {
    this.isResumable = task.method === 'GET' && !task.body && !('range' in given || 'if-range' in given);
    if (download.part?.isIntact === false) download.dropPart();
    const { part, needsWholeFile: asksForAll, needsUncompressed: asksForPlain } = download;
    const source = part?.source;
    const plain = 'accept-encoding' in given ? { ...given, 'accept-encoding': 'identity' } : given;
    if (this.isResumable && !asksForAll && part && source?.request === this.requestDigest) {
      const overlap = source.address === digest(task.url) ? 0 : OVERLAP_BYTES;
      // If the partial file is complete, request its last byte to check that the server's file is unchanged.
      const start = Math.max(0, part.size - Math.max(overlap, Number(part.size === part.total)));
      this.resumedPart = part;
      this.headers = { ...(source.encoding ? given : plain), range: `bytes=${start}-`, 'if-range': source.validator };
    } else {
      this.headers = this.isResumable && asksForPlain ? plain : given;
    }
  }

  get takesBody(): boolean {
    return this.targetPart !== undefined;
  }

  /** Checks the response's head and chooses where its body goes. Returns a failure if the response is unusable. */
  begin(reply: Reply, isCompressed: boolean): Attempt | undefined {
    const { resumedPart, download, task } = this;
    const { status } = reply;
    this.isCompressed = isCompressed;
    if (resumedPart && status === 206) return this.join(resumedPart, reply);
    // After a redirect, a 400 more likely means that a signed link has expired than that the range was rejected.
    if (resumedPart && (REJECTS_RANGE.includes(status) || (status === 400 && task.firstUrl === undefined))) {
      if (status !== 416 || resumedPart.total !== undefined || rangeOf(reply).total !== resumedPart.size)
        return this.startOver(`HTTP ${status} to a request for the rest`);
      resumedPart.total = resumedPart.size;
      return { error: 'nothing was missing', fault: 'final', needsAnotherRequest: true };
    }
    if (status >= 300) return undefined;
    if (resumedPart && isDisguisedRange(resumedPart, reply))
      return this.startOver('a part came as if it were the whole');
    const total = isCompressed || task.method === 'HEAD' ? undefined : lengthOf(reply);
    this.targetPart = download.beginPart(this.sourceOf(reply, total), total);
    return undefined;
  }

  /** Stores a chunk. Returns a failure if it does not fit the partial file, and throws if it can't be stored. */
  write(chunk: Buffer): Attempt | undefined {
    const { targetPart: part, position } = this;
    if (!part) return undefined;
    this.position += chunk.length;
    const known = chunk.subarray(0, part.size - position);
    if (this.position > this.endsAt || (known.length > 0 && !part.has(known, position))) {
      this.discardPart();
      return this.startOver('the rest does not fit the part that had come');
    }
    if (known.length < chunk.length) part.write(chunk.subarray(known.length));
    return undefined;
  }

  /** Discards the partial file that is being written, because the bytes received may be wrong. */
  discardPart(): void {
    if (this.targetPart) this.download.dropPart();
    this.targetPart = undefined;
  }

  /** Hands a complete file to the attempt, or keeps a resumable one for the next attempt. Throws if storing fails. */
  end(attempt: Attempt): void {
    const { targetPart: part, download } = this;
    if (!part) return;
    const isJoined = part === this.resumedPart;
    if (isJoined && attempt.error === undefined && this.position !== part.total)
      Object.assign(attempt, { error: 'only a part of the rest came', fault: 'network' });
    const isWhole = attempt.error === undefined;
    if (!isWhole && part.source && part.size > 0) {
      part.suspend();
      attempt.downloadProgress = download.headwayOf(part, this.sizeBefore);
      return;
    }
    attempt.stdout = part.handOver(isWhole);
    download.part = undefined;
    download.needsUncompressed ||= this.isCompressed && !isWhole;
    if (isJoined && attempt.reply) attempt.reply = asWhole(attempt.reply, part.size);
  }

  /** Prepares to append a 206 response to `part`, if it is the right range of the same version of the file. */
  private join(part: PartialDownload, reply: Reply): Attempt | undefined {
    if (!part.source || !isSameVersion(reply, part.source) || !part.isIntact)
      return this.startOver('the file has changed');
    const { start = Number.NaN, end = Number.NaN, total = part.total ?? Number.NaN } = rangeOf(reply);
    const fits = start <= part.size && start < end && Math.max(end, part.size) <= total;
    const agrees = total === (part.total ?? total) && (lengthOf(reply) ?? end - start) === end - start;
    if (!fits || !agrees || this.isCompressed) return this.startOver('another range came than was asked for');
    part.total = total;
    [this.targetPart, this.sizeBefore, this.position, this.endsAt] = [part, part.size, start, end];
    return undefined;
  }

  private startOver(error: string): Attempt {
    this.download.needsWholeFile = true;
    return { error, fault: 'final', needsAnotherRequest: true };
  }

  private sourceOf(reply: Reply, total: number | undefined): PartSource | undefined {
    const version = this.isResumable && reply.status === 200 && !this.isCompressed ? versionOf(reply) : undefined;
    // Don't resume with a validator that contains a secret, as it would be saved in the note beside the partial file.
    if (version && hideValues(version.validator, secretsOf(this.task)) !== version.validator) return undefined;
    return version && { ...version, request: this.requestDigest, address: digest(this.task.url), total };
  }

  /**
   * Identifies the request. Credentials are left out, so that a download can resume with a new token. The digest is
   * stored in the note beside the partial file, so changing it changes that format.
   */
  private get requestDigest(): string {
    const { task } = this.download.job;
    const headers = Object.entries(task.kind === 'http' ? task.headers : {}).filter(([name]) => !isSecretName(name));
    return digest(JSON.stringify([this.task.firstUrl ?? this.task.url, headers.sort(([a], [b]) => (a < b ? -1 : 1))]));
  }
}

/** Whether a 200 really holds only a range. Some servers honour `Range` but send the wrong status. */
function isDisguisedRange({ source, total }: PartialDownload, reply: Reply): boolean {
  const range = rangeOf(reply);
  if (range.start !== undefined) return range.start > 0 || range.end !== range.total;
  return source !== undefined && isSameVersion(reply, source) && (total === undefined || lengthOf(reply) !== total);
}

/** Rewrites a 206 as a 200, because the job's result is the whole file, however many requests it took. */
function asWhole(reply: Reply, size: number): Reply {
  const { 'content-range': _, ...headers } = reply.headers;
  return { ...reply, status: 200, statusText: 'OK', headers: { ...headers, 'content-length': String(size) } };
}
