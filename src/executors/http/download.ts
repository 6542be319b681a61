import type { Attempt, ResumeState } from '../../job/attempt.js';
import type { Job } from '../../job/job.js';
import { Spool } from '../../job/spool.js';
import { leftoverBeside } from '../../support/partial-file.js';
import type { PartSource } from './part-note.js';
import { PartialDownload, type PartOptions } from './partial-download.js';

/**
 * An attempt's gain is tiny if it is below both this size and this fraction of the file. Only a few tiny gains count as
 * progress, or a server that sends a few bytes each time could keep a job retrying for ever.
 */
const TINY_GAIN_BYTES = 64 << 10;
const TINY_GAIN_FRACTION = 1 / 1000;
const MAX_TINY_GAINS = 20;

/** The state of one job's download to a file, kept across its attempts so that a retry can resume the partial file. */
export class Download implements ResumeState {
  part: PartialDownload | undefined;
  /** The server did not resume the partial file, so the next request is for the whole file. */
  needsWholeFile = false;
  /** A compressed body broke off. Decompressed bytes can't be resumed by range, so ask for an uncompressed body. */
  needsUncompressed = false;
  private furthest = 0;
  private tinyGains = 0;

  constructor(
    readonly job: Job,
    private readonly target: string,
    private readonly options: PartOptions,
    private readonly onClose: () => void,
  ) {}

  /** Loads the partial file that an earlier run left. Returns undefined, instead of a promise, if there is none. */
  recover(): Promise<void> | undefined {
    const leftover = this.options.keepsParts ? leftoverBeside(this.target) : undefined;
    return (
      leftover &&
      PartialDownload.recover(this.options, this.target, leftover).then((part) => {
        this.part = part;
      })
    );
  }

  beginPart(source: PartSource | undefined, total: number | undefined): PartialDownload {
    this.dropPart();
    this.needsWholeFile = false;
    this.part = new PartialDownload(this.options, new Spool(this.target), source, total);
    return this.part;
  }

  dropPart(): void {
    this.part?.discard();
    this.part = undefined;
  }

  /**
   * Rates the progress of an interrupted attempt, which began with `sizeBefore` bytes. An attempt that restarted from
   * the first byte has made no progress.
   */
  headwayOf(
    { size, total = Number.POSITIVE_INFINITY }: PartialDownload,
    sizeBefore: number,
  ): Attempt['downloadProgress'] {
    const { furthest } = this;
    const gain = size - sizeBefore;
    this.furthest = Math.max(furthest, size);
    if (gain === 0 || (sizeBefore === 0 && furthest > 0)) return undefined;
    if (gain < Math.min(TINY_GAIN_BYTES, total * TINY_GAIN_FRACTION))
      return ++this.tinyGains > MAX_TINY_GAINS ? undefined : 'further';
    return size > furthest ? 'furthest' : 'further';
  }

  close(isJobDone: boolean): void {
    if (isJobDone || !this.options.keepsParts) this.part?.discard();
    else this.part?.handOver(false).file?.leave();
    this.part = undefined;
    this.onClose();
  }
}
