import type { Attempt, Reply, Tap } from '../job/attempt.js';
import type { Task } from '../job/job.js';
import type { Prompt } from '../job/prompt.js';
import type { Tokens } from '../job/signals.js';
import type { Limit } from '../limiter/limit.js';
import type { Permit } from '../scheduler/permit.js';

/** The values of `cost=` that are estimated for a request to a language model, and the token count that each means. */
export const TOKEN_COSTS: ReadonlyMap<unknown, keyof Tokens> = new Map([
  ['tokens', 'total'],
  ['input_tokens', 'input'],
  ['output_tokens', 'output'],
]);

/** What is known of one attempt's cost before it is made. */
export interface Bill {
  task: Task;
  permit: Permit;
  prompt: Prompt | undefined;
  /** The limits that were charged an estimate of the prompt's tokens. */
  estimated: readonly Limit[];
  /** The limits with a `settle=`. Their charges are to be corrected to the cost that the response reports. */
  settled: readonly Limit[];
}

/** Finds what one attempt really cost, and corrects the charges of its permit to match. */
export interface Settlement {
  /**
   * For the proxy, which streams a body to its client and does not keep it: returns a reader that finds the cost in a
   * copy of that body. Undefined if the body can't be decompressed.
   */
  tap(reply: Reply): Tap | undefined;
  /** Called when the attempt has ended, whatever its result. Corrects the charges from the attempt's output. */
  end(attempt: Attempt): void;
  /**
   * Called after `end` if the server refused the attempt. Returns true if the cause is that throttle counted fewer
   * tokens than the server did. The count has then been corrected, so the rate need not be lowered.
   */
  refused(attempt: Attempt): boolean;
}

/**
 * Handles costs that are known only from the response: estimates them before an attempt, and settles (corrects) them
 * after. `Accountant` in `costs/` implements it.
 */
export interface Pricing {
  estimate(prompt: Prompt, origin: string): Tokens;
  /** Called as an attempt starts. */
  open(bill: Bill): Settlement;
}
