import type { Attempt, Unfinished } from '../../job/attempt.js';
import type { Job } from '../../job/job.js';
import { Spool } from '../../job/spool.js';
import { leftoverBeside } from '../../support/partial-file.js';
import { Part, type PartOptions } from './part.js';
import type { Source } from './part-note.js';

/** A gain is a crumb if it is under both of these. A server that gives only crumbs could keep a job for ever. */
const CRUMB_BYTES = 64 << 10;
const CRUMB_SHARE = 1 / 1000;
const FREE_CRUMBS = 20;

/** One job's way to its file, over all its attempts. */
export class Download implements Unfinished {
  part: Part | undefined;
  /** The server has not gone on with the part, so the next request is for the whole. */
  asksForAll = false;
  /** A packed body broke. Its unpacked bytes can't be asked for by range, but those of a plain one can. */
  asksForPlain = false;
  private furthest = 0;
  private crumbs = 0;

  constructor(
    readonly job: Job,
    private readonly target: string,
    private readonly options: PartOptions,
    private readonly onClose: () => void,
  ) {}

  /** Takes up what an earlier run left. It is nothing to wait for where there is none. */
  recover(): Promise<void> | undefined {
    const leftover = this.options.keepsParts ? leftoverBeside(this.target) : undefined;
    return (
      leftover &&
      Part.recover(this.options, this.target, leftover).then((part) => {
        this.part = part;
      })
    );
  }

  beginPart(source: Source | undefined, total: number | undefined): Part {
    this.dropPart();
    this.asksForAll = false;
    this.part = new Part(this.options, new Spool(this.target), source, total);
    return this.part;
  }

  dropPart(): void {
    this.part?.discard();
    this.part = undefined;
  }

  /** What an attempt that broke has achieved, if its part had `sizeBefore`. Beginning again is no headway. */
  headwayOf({ size, total = Number.POSITIVE_INFINITY }: Part, sizeBefore: number): Attempt['headway'] {
    const { furthest } = this;
    const gain = size - sizeBefore;
    this.furthest = Math.max(furthest, size);
    if (gain === 0 || (sizeBefore === 0 && furthest > 0)) return undefined;
    if (gain < Math.min(CRUMB_BYTES, total * CRUMB_SHARE)) return ++this.crumbs > FREE_CRUMBS ? undefined : 'further';
    return size > furthest ? 'furthest' : 'further';
  }

  close(isJobDone: boolean): void {
    if (isJobDone || !this.options.keepsParts) this.part?.discard();
    else this.part?.handOver(false).file?.leave();
    this.part = undefined;
    this.onClose();
  }
}
