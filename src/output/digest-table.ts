/** The 32-bit words in a slot: three for the digest, and one for its value. */
const SLOT_WORDS = 4;
export const DIGEST_DIGITS = 24;
const MAX_LOAD_FACTOR = 0.8;

/**
 * A hash table from a hex digest to a number, with open addressing. It holds millions of entries in 16 bytes each,
 * where a `Map` of strings would take ten times as much.
 */
export class DigestTable {
  private slots: Uint32Array;
  private count = 0;

  constructor(expected = 0) {
    this.slots = new Uint32Array(SLOT_WORDS * (Math.ceil(expected / MAX_LOAD_FACTOR) + 1024));
  }

  /** Returns 0 for a digest that was never set. */
  get(hex: string): number {
    return Math.max(0, (this.slots[this.slotOf(wordsOf(hex)) + 3] ?? 0) - 1);
  }

  set(hex: string, value: number): void {
    if (this.count >= (MAX_LOAD_FACTOR * this.slots.length) / SLOT_WORDS) this.grow();
    const words = wordsOf(hex);
    const slot = this.slotOf(words);
    if (this.slots[slot + 3] === 0) this.count += 1;
    // Values are stored plus one, as 0 marks an empty slot.
    this.slots.set([...words, value + 1], slot);
  }

  private slotOf(words: ArrayLike<number>): number {
    const { slots } = this;
    let slot = ((words[0] as number) % (slots.length / SLOT_WORDS)) * SLOT_WORDS;
    while (
      slots[slot + 3] !== 0 &&
      (slots[slot] !== words[0] || slots[slot + 1] !== words[1] || slots[slot + 2] !== words[2])
    ) {
      slot = (slot + SLOT_WORDS) % slots.length;
    }
    return slot;
  }

  private grow(): void {
    const old = this.slots;
    this.slots = new Uint32Array(2 * old.length);
    for (let slot = 0; slot < old.length; slot += SLOT_WORDS) {
      const entry = old.subarray(slot, slot + SLOT_WORDS);
      if (entry[3] !== 0) this.slots.set(entry, this.slotOf(entry));
    }
  }
}

function wordsOf(hex: string): number[] {
  return [0, 8, 16].map((start) => Number.parseInt(hex.slice(start, start + 8), 16));
}
