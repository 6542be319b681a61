const MAX_REMEMBERED = 1024;

/**
 * Detects pages that loop, by telling whether a value has been seen before. To bound memory, it keeps only the recent
 * values and one checkpoint that moves at each power of two (Brent's algorithm), so a long loop is detected on a later
 * round.
 */
export class LoopDetector {
  private readonly recent = new Set<string>();
  private checkpoint: string | undefined;
  private count = 0;

  has(value: string): boolean {
    return this.recent.has(value) || value === this.checkpoint;
  }

  add(value: string): void {
    this.count += 1;
    if (Number.isInteger(Math.log2(this.count))) this.checkpoint = value;
    if (this.recent.size >= MAX_REMEMBERED) this.recent.delete(this.recent.values().next().value as string);
    this.recent.add(value);
  }
}
