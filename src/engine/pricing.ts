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
  /** The limits whose `settle=` says where the response has the real cost. */
  settled: readonly Limit[];
}

/** Finds what one attempt really cost, and corrects its permit. */
export interface Settlement {
  /** Reads a response that the proxy passes on while it streams. */
  tap(reply: Reply): Tap | undefined;
  end(attempt: Attempt): void;
  /** Called for a refused attempt. Gives true if the refusal shows that the server counts more tokens than we did. */
  refused(attempt: Attempt): boolean;
}

/** Handles costs that are known only from the response: estimates them before an attempt, and settles them after. */
export interface Pricing {
  estimate(prompt: Prompt, origin: string): Tokens;
  open(bill: Bill): Settlement;
}
