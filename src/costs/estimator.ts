import type { Prompt } from '../job/prompt.js';
import type { Tokens } from '../job/signals.js';

/**
 * The ratio of real input tokens to a prompt's `size`, until responses have shown it. `size` assumes four characters a
 * token, so this assumes three.
 */
const FIRST_RATIO = 4 / 3;
/** The output tokens to expect, until responses have shown how many. */
const FIRST_OUTPUT = 2048;
/** The tokens to expect for each image, sound or file. */
const TOKENS_PER_MEDIA_ITEM = 1600;
const SAMPLES = 50;
const MIN_SAMPLES = 5;
/**
 * The quantile used as the estimate. An estimate is charged only until its response comes, so it pays to be above most
 * real values.
 */
const QUANTILE = 0.9;

/** A high quantile of the latest samples. */
class RecentQuantile {
  private readonly samples: number[] = [];
  count = 0;
  private high = 0;

  add(value: number): void {
    this.samples[this.count++ % SAMPLES] = value;
    this.high = this.samples.toSorted((a, b) => a - b)[Math.floor(QUANTILE * this.samples.length)] ?? value;
  }

  /** The quantile, but at least `first` while there are too few samples. */
  or(first: number): number {
    return this.count < MIN_SAMPLES ? Math.max(first, this.high) : this.high;
  }
}

/** Estimates how many tokens a request to one language model will use, from the usage of earlier requests. */
export class TokenEstimator {
  /** Whether the server has been seen to charge all of `max_tokens`, used or not. */
  chargesMaxTokens = false;
  private readonly ratio = new RecentQuantile();
  private readonly output = new RecentQuantile();

  estimate({ size, media, maxTokens, reservesMaxTokens }: Prompt): Tokens {
    const input = Math.ceil(size * this.ratio.or(FIRST_RATIO)) + media * TOKENS_PER_MEDIA_ITEM;
    // The initial guess halves with each response. Otherwise a budget smaller than the guess would stall after the
    // first request.
    const output = Math.min(
      maxTokens ?? Number.POSITIVE_INFINITY,
      this.output.or(FIRST_OUTPUT / 2 ** this.output.count),
    );
    const reserved = reservesMaxTokens ? (maxTokens ?? 0) : 0;
    return { input, output, total: Math.max(reserved, this.chargesMaxTokens ? input : input + output) };
  }

  learn({ size, media }: Prompt, { input, output }: Tokens, lacksInput: boolean): void {
    if (media === 0 && !lacksInput) this.ratio.add(input / size);
    this.output.add(output);
  }

  /** What the server charges for a request that really used these tokens. */
  counted({ maxTokens = 0, reservesMaxTokens }: Prompt, used: Tokens): Tokens {
    return this.chargesMaxTokens && reservesMaxTokens ? { ...used, total: Math.max(maxTokens, used.input) } : used;
  }
}
