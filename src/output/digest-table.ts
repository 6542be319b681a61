/** Three words of a digest, and its value. */
const WORDS = 4;
export const DIGEST_DIGITS = 24;
const FULLEST = 0.8;

/** A number for each of millions of digests, in 16 bytes each: a `Map` of strings would take ten times that. */
export class DigestTable {
  private slots: Uint32Array;
  private count = 0;

  constructor(expected = 0) {
    this.slots = new Uint32Array(WORDS * (Math.ceil(expected / FULLEST) + 1024));
  }

  /** 0 for a digest that was never set. */
  get(hex: string): number {
    return Math.max(0, (this.slots[this.slotOf(wordsOf(hex)) + 3] ?? 0) - 1);
  }

  set(hex: string, value: number): void {
    if (this.count >= (FULLEST * this.slots.length) / WORDS) this.grow();
    const words = wordsOf(hex);
    const slot = this.slotOf(words);
    if (this.slots[slot + 3] === 0) this.count += 1;
    // Values are kept one higher, as 0 marks an empty slot.
    this.slots.set([...words, value + 1], slot);
  }

  private slotOf(words: ArrayLike<number>): number {
    const { slots } = this;
    let slot = ((words[0] as number) % (slots.length / WORDS)) * WORDS;
    while (
      slots[slot + 3] !== 0 &&
      (slots[slot] !== words[0] || slots[slot + 1] !== words[1] || slots[slot + 2] !== words[2])
    ) {
      slot = (slot + WORDS) % slots.length;
    }
    return slot;
  }

  private grow(): void {
    const old = this.slots;
    this.slots = new Uint32Array(2 * old.length);
    for (let slot = 0; slot < old.length; slot += WORDS) {
      const entry = old.subarray(slot, slot + WORDS);
      if (entry[3] !== 0) this.slots.set(entry, this.slotOf(entry));
    }
  }
}

function wordsOf(hex: string): number[] {
  return [0, 8, 16].map((start) => Number.parseInt(hex.slice(start, start + 8), 16));
}
