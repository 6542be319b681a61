import type { Latency, LatencyBucket } from './report-data.js';

/** This makes a percentile accurate to about 2%. */
const BINS_PER_DOUBLING = 16;
const MIN_MS = 0.1;
const MAX_BANDS = 32;

function edgeOf(bin: number): number {
  return 2 ** (bin / BINS_PER_DOUBLING);
}

/** A histogram of durations with logarithmic bins. A few hundred bins cover a tenth of a millisecond to a year. */
export class Histogram {
  private readonly bins = new Map<number, number>();
  private count = 0;
  private sumMs = 0;
  private maxMs = 0;

  add(ms: number): void {
    const bin = Math.floor(BINS_PER_DOUBLING * Math.log2(Math.max(MIN_MS, ms)));
    this.bins.set(bin, (this.bins.get(bin) ?? 0) + 1);
    this.count += 1;
    this.sumMs += ms;
    this.maxMs = Math.max(this.maxMs, ms);
  }

  merge(other: Histogram): void {
    for (const [bin, count] of other.bins) this.bins.set(bin, (this.bins.get(bin) ?? 0) + count);
    this.count += other.count;
    this.sumMs += other.sumMs;
    this.maxMs = Math.max(this.maxMs, other.maxMs);
  }

  get latency(): Latency | undefined {
    const { count, sumMs, maxMs } = this;
    if (count === 0) return undefined;
    const [p50Ms, p90Ms, p99Ms] = [this.percentile(0.5), this.percentile(0.9), this.percentile(0.99)];
    return { count, meanMs: sumMs / count, p50Ms, p90Ms, p99Ms, maxMs };
  }

  get bands(): LatencyBucket[] {
    const [first, last] = [Math.min(...this.bins.keys()), Math.max(...this.bins.keys())];
    const width = Math.ceil((last - first + 1) / MAX_BANDS);
    const bands: LatencyBucket[] = [];
    for (let start = first; start <= last; start += width) {
      let count = 0;
      for (let bin = start; bin < start + width; bin++) count += this.bins.get(bin) ?? 0;
      bands.push({ fromMs: edgeOf(start), toMs: edgeOf(start + width), count });
    }
    return bands;
  }

  private percentile(share: number): number {
    let seen = 0;
    for (const [bin, count] of [...this.bins].sort(([a], [b]) => a - b)) {
      seen += count;
      if (seen >= share * this.count) return Math.min(this.maxMs, edgeOf(bin + 0.5));
    }
    return this.maxMs;
  }
}
