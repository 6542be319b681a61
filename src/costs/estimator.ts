import type { Prompt } from '../job/prompt.js';
import type { Tokens } from '../job/signals.js';

/** Until answers have shown better: three characters a token, and this much for an answer. */
const FIRST_RATIO = 4 / 3;
const FIRST_OUTPUT = 2048;
const TOKENS_A_MEDIUM = 1600;
const SAMPLES = 50;
const FEWEST_SAMPLES = 5;
/** An estimate is held only until its answer has come, so it pays to be above most of them. */
const SHARE_BELOW = 0.9;

/** A high value of the latest samples. */
class Usual {
  private readonly samples: number[] = [];
  count = 0;
  private high = 0;

  add(value: number): void {
    this.samples[this.count++ % SAMPLES] = value;
    this.high = this.samples.toSorted((a, b) => a - b)[Math.floor(SHARE_BELOW * this.samples.length)] ?? value;
  }

  or(first: number): number {
    return this.count < FEWEST_SAMPLES ? Math.max(first, this.high) : this.high;
  }
}

/** What one model's requests usually come to. */
export class Estimator {
  /** Whether its server has been seen to count the whole bound on output, used or not. */
  keepsBound = false;
  private readonly ratio = new Usual();
  private readonly output = new Usual();

  estimate({ size, media, bound, reservesBound }: Prompt): Tokens {
    const input = Math.ceil(size * this.ratio.or(FIRST_RATIO)) + media * TOKENS_A_MEDIUM;
    // The first guess halves with each answer, or a budget smaller than it would stop at the first.
    const output = Math.min(bound ?? Number.POSITIVE_INFINITY, this.output.or(FIRST_OUTPUT / 2 ** this.output.count));
    const reserved = reservesBound ? (bound ?? 0) : 0;
    return { input, output, total: Math.max(reserved, this.keepsBound ? input : input + output) };
  }

  learn({ size, media }: Prompt, { input, output }: Tokens, lacksInput: boolean): void {
    if (media === 0 && !lacksInput) this.ratio.add(input / size);
    this.output.add(output);
  }

  /** What its server counts for a request that used this much. */
  counted({ bound = 0, reservesBound }: Prompt, used: Tokens): Tokens {
    return this.keepsBound && reservesBound ? { ...used, total: Math.max(bound, used.input) } : used;
  }
}
