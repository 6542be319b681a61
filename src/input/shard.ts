export interface Shard {
  /** From 1. */
  part: number;
  parts: number;
}
