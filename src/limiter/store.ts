import type { Decision, Request } from './decide.js';
import type { Tally } from './tally.js';

export interface Answer extends Decision {
  /** This process's clock, no later than when the store read its own. */
  localAt: number;
}

/** A copy of a budget, for `status` and `--dry-run`. */
export interface Snapshot {
  now: number;
  counters: Array<{ tally: Tally; log: Array<[at: number, cost: number]> }>;
}

/** Where one budget is kept. */
export interface Store {
  /** Whether other processes see it. */
  readonly shared: boolean;
  /** One atomic step, stored before it is answered. */
  transact(request: Request): Answer | Promise<Answer>;
  close(): Promise<void>;
}

/** A file or a server that holds budgets by name. Its errors are `FatalError`s. */
export interface Database {
  /** Safe to print. */
  readonly location: string;
  /** Closing the store closes the database. */
  store(name: string): Store;
  names(): Promise<string[]>;
  snapshot(name: string): Promise<Snapshot>;
  /** Whether there was anything to forget. */
  reset(name: string): Promise<boolean>;
  close(): Promise<void>;
}
