import type { Attempt, Reply, Tap } from '../job/attempt.js';
import type { Task } from '../job/job.js';
import type { Prompt } from '../job/prompt.js';
import type { Tokens } from '../job/signals.js';
import type { Limit } from '../limiter/limit.js';
import type { Permit } from '../scheduler/permit.js';

/** The values of `cost=` that are estimated for a request to a language model, and the count that each means. */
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
  /** The limits that are charged an estimate, and those that a response settles by `settle=`. */
  estimated: readonly Limit[];
  settled: readonly Limit[];
}

/** Finds what one attempt really cost, and corrects its permit. */
export interface Settlement {
  tap(reply: Reply): Tap | undefined;
  end(attempt: Attempt): void;
  /** The server refused it. Gives whether that has shown the server to count more than was thought. */
  refused(attempt: Attempt): boolean;
}

/** Costs that are known only afterwards. */
export interface Pricing {
  estimate(prompt: Prompt, origin: string): Tokens;
  open(bill: Bill): Settlement;
}
