import type { Log } from '../limiter/tally.js';

/**
 * The in-memory log of a sliding window's starts. It is one flat array of numbers (time, cost, time, …), so a million
 * starts take 16 MB.
 */
export class MemoryLog implements Log {
  private entries: number[] = [];
  /** The index of the oldest entry that has not been dropped. */
  private head = 0;

  add(at: number, cost: number): void {
    const { entries } = this;
    let index = entries.length;
    entries.push(at, cost);
    // Insert from the end: a correction moves an entry past only the few requests that are in flight.
    for (; index > this.head && (entries[index - 2] as number) > at; index -= 2) {
      entries[index] = entries[index - 2] as number;
      entries[index + 1] = entries[index - 1] as number;
    }
    entries[index] = at;
    entries[index + 1] = cost;
  }

  remove(at: number, cost: number): boolean {
    const { entries } = this;
    for (let index = entries.length - 2; index >= this.head && (entries[index] as number) >= at; index -= 2) {
      if (entries[index] !== at || entries[index + 1] !== cost) continue;
      for (let next = index + 2; next < entries.length; next++) entries[next - 2] = entries[next] as number;
      entries.pop();
      entries.pop();
      return true;
    }
    return false;
  }

  dropThrough(at: number): number {
    let cost = 0;
    for (; this.head < this.entries.length && (this.entries[this.head] as number) <= at; this.head += 2) {
      cost += this.entries[this.head + 1] as number;
    }
    if (this.head * 2 > this.entries.length) {
      this.entries = this.entries.slice(this.head);
      this.head = 0;
    }
    return cost;
  }

  timeAtCost(cost: number): number | undefined {
    let sum = 0;
    for (let index = this.head; index < this.entries.length; index += 2) {
      sum += this.entries[index + 1] as number;
      if (sum >= cost) return this.entries[index];
    }
    return undefined;
  }
}
