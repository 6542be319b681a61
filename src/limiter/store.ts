import type { Decision, Request } from './decide.js';
import type { Tally } from './tally.js';

export interface Answer extends Decision {
  /** This process's clock, no later than when the store read its own. */
  localAt: number;
}

/** Text that one process leaves for the others of its budget. A store never looks into it. */
export interface Note {
  topic: string;
  key: string;
  text: string;
  /** Since it was written, on the store's own clock. */
  ageMs: number;
}

export const MOST_NOTES_IN_TOPIC = 64;

export interface Notes {
  /** Those that have not expired, oldest first. */
  read(topic: string): Promise<Note[]>;
  /** Replaces the note of that topic and key. A full topic loses its oldest. Closing the store waits for it. */
  write(topic: string, key: string, text: string, keepMs: number): Promise<void>;
}

/** A copy of a budget, for `status` and `--dry-run`. */
export interface Snapshot {
  now: number;
  counters: Array<{ tally: Tally; log: Array<[at: number, cost: number]> }>;
  /** Of all topics. */
  notes?: Note[];
}

/** Where one budget is kept. */
export interface Store {
  /** Whether other processes see it. */
  readonly shared: boolean;
  /** Only a shared store has them. */
  readonly notes?: Notes;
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
