/** A PATH that is in none of this many responses is probably misspelt. */
export const RESPONSES_BEFORE_WARNING = 5;

/** Counts the responses of a run that lack something, until one has it. */
export class MissCounter {
  isFound = false;
  misses = 0;

  get seemsMisspelt(): boolean {
    return !this.isFound && this.misses >= RESPONSES_BEFORE_WARNING;
  }
}
