import type { Log } from '../limiter/tally.js';

const FIRST_LENGTH = 8;

/**
 * The in-memory log of a sliding window's starts. It is one flat array of numbers (time, cost, time, …), so a million
 * starts take 16 MB. A correction moves an entry past the requests that are in flight, which may be many thousands, so
 * places are found by bisection and entries are moved in bulk.
 */
export class MemoryLog implements Log {
  private entries = new Float64Array(FIRST_LENGTH);
  /** The index of the oldest entry that has not been dropped, and the index after the newest. */
  private head = 0;
  private end = 0;

  add(at: number, cost: number): void {
    if (this.end === this.entries.length) this.resize();
    const { entries, end } = this;
    const index = this.indexAfter(at);
    if (index < end) entries.copyWithin(index + 2, index, end);
    entries[index] = at;
    entries[index + 1] = cost;
    this.end += 2;
  }

  remove(at: number, cost: number): boolean {
    const { entries } = this;
    for (let index = this.indexAfter(at) - 2; index >= this.head && entries[index] === at; index -= 2) {
      if (entries[index + 1] !== cost) continue;
      if (index + 2 < this.end) entries.copyWithin(index, index + 2, this.end);
      this.end -= 2;
      return true;
    }
    return false;
  }

  dropThrough(at: number): number {
    let cost = 0;
    for (; this.head < this.end && (this.entries[this.head] as number) <= at; this.head += 2) {
      cost += this.entries[this.head + 1] as number;
    }
    if (this.entries.length > FIRST_LENGTH && 8 * (this.end - this.head) < this.entries.length) this.resize();
    return cost;
  }

  timeAtCost(cost: number): number | undefined {
    let sum = 0;
    for (let index = this.head; index < this.end; index += 2) {
      sum += this.entries[index + 1] as number;
      if (sum >= cost) return this.entries[index];
    }
    return undefined;
  }

  /** The index of the first entry that is later than `at`. */
  private indexAfter(at: number): number {
    const { entries } = this;
    let low = this.head / 2;
    let high = this.end / 2;
    if (low === high || (entries[this.end - 2] as number) <= at) return this.end;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((entries[2 * middle] as number) > at) high = middle;
      else low = middle + 1;
    }
    return 2 * low;
  }

  /** Leaves room for as many entries again. */
  private resize(): void {
    const kept = this.entries.subarray(this.head, this.end);
    this.entries = new Float64Array(Math.max(FIRST_LENGTH, 2 * kept.length));
    this.entries.set(kept);
    [this.head, this.end] = [0, kept.length];
  }
}
