/** This process's share of the input: every `parts`-th job, beginning with job number `part`. */
export interface Shard {
  /** Starts at 1. */
  part: number;
  parts: number;
}
