import { parseDuration } from '../support/duration.js';

export interface RateMeterOptions {
  /** The period over which the rate is measured: a duration like `'10s'`. The default is 5 seconds. */
  window?: string;
  /** A monotonic clock in milliseconds. */
  now?: () => number;
  /** @internal For events that come in bursts this far apart: the rate is averaged over whole intervals. */
  stepMs?: number;
}

/** Events closer together than this fraction of the window are merged into one sample. */
const SAMPLE_RESOLUTION = 1 / 500;

/** Counts events, and measures their rate over a sliding window, in constant memory. */
export class RateMeter {
  private readonly now: () => number;
  private readonly windowMs: number;
  private readonly stepMs: number;
  private readonly samples: Array<{ at: number; count: number }> = [];
  private firstAt: number | undefined;
  private inWindow = 0;
  private marked = 0;

  constructor(options: RateMeterOptions = {}) {
    this.now = options.now ?? ((): number => performance.now());
    this.windowMs = parseDuration(options.window ?? '5s');
    if (this.windowMs === 0) throw new RangeError('a RateMeter needs a window above 0, like "5s".');
    this.stepMs = options.stepMs ?? Math.min(1000, this.windowMs);
  }

  /** The number of events so far. */
  get total(): number {
    return this.marked;
  }

  get perSecond(): number {
    const now = this.now();
    this.forget(now);
    if (this.firstAt === undefined) return 0;
    const elapsedMs = this.stepMs * (Math.floor((now - this.firstAt) / this.stepMs) + 1);
    return (1000 * this.inWindow) / Math.min(this.windowMs, elapsedMs);
  }

  mark(count = 1): void {
    const now = this.now();
    const last = this.samples.at(-1);
    this.firstAt ??= now;
    this.marked += count;
    this.inWindow += count;
    if (last && now - last.at < SAMPLE_RESOLUTION * this.windowMs) {
      last.count += count;
      return;
    }
    this.forget(now);
    this.samples.push({ at: now, count });
  }

  private forget(now: number): void {
    while ((this.samples[0]?.at ?? now) <= now - this.windowMs) this.inWindow -= this.samples.shift()?.count ?? 0;
  }
}
