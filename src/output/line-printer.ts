import type { LiveStream } from '../job/attempt.js';
import type { Job } from '../job/job.js';
import { Spool } from '../job/spool.js';
import { secretsOfJob } from '../job/task-secrets.js';
import { hideInBytes, hideInChunks, type Secrets, withSingleLines } from '../support/secrets.js';
import type { Channel } from './channel.js';
import { asLines, NO_TAG, tagOf } from './tag.js';

async function* readOnce(spool: Spool, secrets: Secrets): AsyncGenerator<Buffer> {
  try {
    yield* hideInChunks(spool.read(), secrets);
  } finally {
    spool.discard();
  }
}

/**
 * Prints one output of a job as it arrives, in whole lines. What can't be printed yet waits in a spool, so a line of
 * any length takes little memory.
 */
export class LinePrinter implements LiveStream {
  private waiting = new Spool();
  /** Made for the first line, since many commands print nothing. */
  private style: { tag: Buffer; secrets: Secrets } | undefined;

  constructor(
    private readonly channel: Channel,
    private readonly job: Job,
    private readonly tags: boolean,
    /** Whether whole lines must wait too, until `release`. */
    private isHeld: boolean,
  ) {}

  write(chunk: Buffer): void {
    const end = this.isHeld ? 0 : chunk.lastIndexOf(0x0a) + 1;
    if (end > 0) {
      this.waiting.write(chunk.subarray(0, end));
      this.print();
    }
    this.waiting.write(chunk.subarray(end));
  }

  end(): void {
    if (this.isMidLine) this.write(Buffer.from('\n'));
    this.waiting.end();
    this.waiting.compact();
  }

  backlog(): Promise<void> | undefined {
    return !this.isHeld && this.channel.isBackedUp ? this.channel.flushed() : undefined;
  }

  /** Prints what was held. If that ends in half a line, it is printed when the line ends. */
  release(): void {
    this.isHeld = false;
    if (this.waiting.size > 0 && !this.isMidLine) this.print();
  }

  private get isMidLine(): boolean {
    return this.waiting.size > 0 && this.waiting.lastByte !== 0x0a;
  }

  private print(): void {
    const { waiting, job, channel } = this;
    this.waiting = new Spool();
    waiting.end();
    // The attempt may yet fail, and the output of a failed job must show no credentials.
    this.style ??= { tag: this.tags ? tagOf(job) : NO_TAG, secrets: withSingleLines(secretsOfJob(job)) };
    const { tag, secrets } = this.style;
    const { bytes } = waiting;
    for (const part of asLines([bytes ? hideInBytes(bytes, secrets) : readOnce(waiting, secrets)], tag))
      channel.write(part);
    if (bytes || channel.error) waiting.discard();
  }
}
