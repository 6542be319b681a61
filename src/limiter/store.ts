// The interfaces that every store (memory, SQLite, Redis) implements. A budget is the set of counters under one
// `--name`.

import type { Decision, Request } from './decide.js';
import type { LeaseAnswer, LeaseRecord, LeaseRequest } from './leases.js';
import type { Tally } from './tally.js';

export interface Answer extends Decision {
  /** The time on this process's clock, taken no later than the store read its own clock. */
  localAt: number;
}

/** Text that one process leaves for the other processes on its budget. The store does not interpret it. */
export interface Note {
  topic: string;
  key: string;
  text: string;
  /** The time since the note was written, by the store's clock. */
  ageMs: number;
}

export const MAX_NOTES_IN_TOPIC = 64;

export interface Notes {
  /** A topic's notes that have not expired, oldest first. */
  read(topic: string): Promise<Note[]>;
  /**
   * Replaces the note with that topic and key. A full topic loses its oldest note. Closing the store waits for the
   * write.
   */
  write(topic: string, key: string, text: string, keepMs: number): Promise<void>;
}

/** A copy of a budget, for `status` and `--dry-run`. */
export interface Snapshot {
  now: number;
  counters: Array<{ tally: Tally; log: Array<[at: number, cost: number]> }>;
  /** The notes of all topics. */
  notes?: Note[];
  /** The processes that hold one of `--slots`, or wait for one. */
  leases?: LeaseRecord[];
}

/** The storage of one budget. */
export interface Store {
  /** Whether other processes can use the budget too. */
  readonly shared: boolean;
  /** Only a shared store has notes. */
  readonly notes?: Notes;
  /** Runs one atomic step. The result is stored before it is returned. */
  transact(request: Request): Answer | Promise<Answer>;
  /** Takes, renews and gives back a process's leases on `--slots`, in one atomic step. */
  lease(request: LeaseRequest): LeaseAnswer | Promise<LeaseAnswer>;
  close(): Promise<void>;
}

/** A file or a server that holds budgets by name. Its errors are `FatalError`s. */
export interface Database {
  /** The path or address, with no credentials, so that it is safe to print. */
  readonly location: string;
  /** Closing the store closes the database. */
  store(name: string): Store;
  names(): Promise<string[]>;
  snapshot(name: string): Promise<Snapshot>;
  /** Deletes a budget. Returns whether there was anything to delete. */
  reset(name: string): Promise<boolean>;
  close(): Promise<void>;
}
