import type { Attempt, Reply } from '../../job/attempt.js';
import type { HttpTask, RequestHeaders } from '../../job/job.js';
import { secretsOf } from '../../job/task-secrets.js';
import { digest } from '../../support/digest.js';
import { hideValues, isSecretName } from '../../support/secrets.js';
import type { Download } from './download.js';
import type { Part } from './part.js';
import type { Source } from './part-note.js';
import { editionOf, isOfEdition, lengthOf, rangeOf } from './ranges.js';

/** A validator is good for one URL. At another, such as a fresh signed link, this much is fetched again and compared. */
const OVERLAP_BYTES = 1024;
const REJECTS_RANGE = [405, 406, 412, 416, 501];

/** One request of a download. It asks for what is missing, and joins to the part only what surely belongs there. */
export class Leg {
  /** The request's headers, with those that ask for the rest. */
  readonly headers: RequestHeaders;
  private readonly mayGoOn: boolean;
  /** The part whose rest was asked for, and the one that the body goes into. */
  private readonly asked: Part | undefined;
  private filling: Part | undefined;
  private sizeBefore = 0;
  /** Where in the file the body's next byte belongs, and where the body must end. */
  private position = 0;
  private endsAt = Number.POSITIVE_INFINITY;
  private isPacked = false;

  constructor(
    private readonly download: Download,
    private readonly task: HttpTask,
    given: RequestHeaders,
  ) {
    this.mayGoOn = task.method === 'GET' && !task.body && !('range' in given || 'if-range' in given);
    if (download.part?.isIntact === false) download.dropPart();
    const { part, asksForAll, asksForPlain } = download;
    const source = part?.source;
    const plain = 'accept-encoding' in given ? { ...given, 'accept-encoding': 'identity' } : given;
    if (this.mayGoOn && !asksForAll && part && source?.request === this.request) {
      const overlap = source.address === digest(task.url) ? 0 : OVERLAP_BYTES;
      // Of a part that lacks nothing, the last byte shows whether the file is still the same.
      const start = Math.max(0, part.size - Math.max(overlap, Number(part.size === part.total)));
      this.asked = part;
      this.headers = { ...(source.encoding ? given : plain), range: `bytes=${start}-`, 'if-range': source.validator };
    } else {
      this.headers = this.mayGoOn && asksForPlain ? plain : given;
    }
  }

  get takesBody(): boolean {
    return this.filling !== undefined;
  }

  /** Gives what ends the attempt, if the reply is of no use. */
  begin(reply: Reply, isPacked: boolean): Attempt | undefined {
    const { asked, download, task } = this;
    const { status } = reply;
    this.isPacked = isPacked;
    if (asked && status === 206) return this.join(asked, reply);
    // From a signed link, a 400 more likely says that it has expired.
    if (asked && (REJECTS_RANGE.includes(status) || (status === 400 && task.firstUrl === undefined))) {
      if (status !== 416 || asked.total !== undefined || rangeOf(reply).total !== asked.size)
        return this.startOver(`HTTP ${status} to a request for the rest`);
      asked.total = asked.size;
      return { error: 'nothing was missing', fault: 'final', asksAgain: true };
    }
    if (status >= 300) return undefined;
    if (asked && isDisguisedRange(asked, reply)) return this.startOver('a part came as if it were the whole');
    const total = isPacked || task.method === 'HEAD' ? undefined : lengthOf(reply);
    this.filling = download.beginPart(this.sourceOf(reply, total), total);
    return undefined;
  }

  /** Gives what ends the attempt, if the bytes don't belong. Throws if they can't be stored. */
  write(chunk: Buffer): Attempt | undefined {
    const { filling: part, position } = this;
    if (!part) return undefined;
    this.position += chunk.length;
    const known = chunk.subarray(0, part.size - position);
    if (this.position > this.endsAt || (known.length > 0 && !part.has(known, position))) {
      this.distrust();
      return this.startOver('the rest does not fit the part that had come');
    }
    if (known.length < chunk.length) part.write(chunk.subarray(known.length));
    return undefined;
  }

  /** What has come may be wrong. */
  distrust(): void {
    if (this.filling) this.download.dropPart();
    this.filling = undefined;
  }

  /** Gives a whole body to the attempt, and keeps a broken one for the next. Throws if it can't be stored. */
  end(attempt: Attempt): void {
    const { filling: part, download } = this;
    if (!part) return;
    const isJoined = part === this.asked;
    if (isJoined && attempt.error === undefined && this.position !== part.total)
      Object.assign(attempt, { error: 'only a part of the rest came', fault: 'network' });
    const isWhole = attempt.error === undefined;
    if (!isWhole && part.source && part.size > 0) {
      part.setAside();
      attempt.headway = download.headwayOf(part, this.sizeBefore);
      return;
    }
    attempt.stdout = part.handOver(isWhole);
    download.part = undefined;
    download.asksForPlain ||= this.isPacked && !isWhole;
    if (isJoined && attempt.reply) attempt.reply = asWhole(attempt.reply, part.size);
  }

  private join(part: Part, reply: Reply): Attempt | undefined {
    if (!part.source || !isOfEdition(reply, part.source) || !part.isIntact)
      return this.startOver('the file has changed');
    const { start = Number.NaN, end = Number.NaN, total = part.total ?? Number.NaN } = rangeOf(reply);
    const fits = start <= part.size && start < end && Math.max(end, part.size) <= total;
    const agrees = total === (part.total ?? total) && (lengthOf(reply) ?? end - start) === end - start;
    if (!fits || !agrees || this.isPacked) return this.startOver('another range came than was asked for');
    part.total = total;
    [this.filling, this.sizeBefore, this.position, this.endsAt] = [part, part.size, start, end];
    return undefined;
  }

  private startOver(error: string): Attempt {
    this.download.asksForAll = true;
    return { error, fault: 'final', asksAgain: true };
  }

  private sourceOf(reply: Reply, total: number | undefined): Source | undefined {
    const edition = this.mayGoOn && reply.status === 200 && !this.isPacked ? editionOf(reply) : undefined;
    // The note beside the part would hold it.
    if (edition && hideValues(edition.validator, secretsOf(this.task)) !== edition.validator) return undefined;
    return edition && { ...edition, request: this.request, address: digest(this.task.url), total };
  }

  /** Credentials are left out, so that a new token doesn't undo the work. This is part of the note's format. */
  private get request(): string {
    const { task } = this.download.job;
    const headers = Object.entries(task.kind === 'http' ? task.headers : {}).filter(([name]) => !isSecretName(name));
    return digest(JSON.stringify([this.task.firstUrl ?? this.task.url, headers.sort(([a], [b]) => (a < b ? -1 : 1))]));
  }
}

/** Some servers send the range that was asked for, and call it 200. */
function isDisguisedRange({ source, total }: Part, reply: Reply): boolean {
  const range = rangeOf(reply);
  if (range.start !== undefined) return range.start > 0 || range.end !== range.total;
  return source !== undefined && isOfEdition(reply, source) && (total === undefined || lengthOf(reply) !== total);
}

/** The job's result is the whole file, however many requests it took. */
function asWhole(reply: Reply, size: number): Reply {
  const { 'content-range': _, ...headers } = reply.headers;
  return { ...reply, status: 200, statusText: 'OK', headers: { ...headers, 'content-length': String(size) } };
}
