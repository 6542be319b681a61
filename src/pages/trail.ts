const MOST_REMEMBERED = 1024;

/** Tells whether a value has come before, in bounded memory. A longer loop is found on its second round. */
export class Trail {
  private readonly recent = new Set<string>();
  private milestone: string | undefined;
  private count = 0;

  has(value: string): boolean {
    return this.recent.has(value) || value === this.milestone;
  }

  add(value: string): void {
    this.count += 1;
    if (Number.isInteger(Math.log2(this.count))) this.milestone = value;
    if (this.recent.size >= MOST_REMEMBERED) this.recent.delete(this.recent.values().next().value as string);
    this.recent.add(value);
  }
}
